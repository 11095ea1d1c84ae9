"""What replay.launch.py and rviz are given."""

import sys
from pathlib import Path

import pytest
import yaml

from ins_node import Config, InsError
from ins_node.cli import main
from ins_node.config import rviz_view
from ins_node.config.launch_line import foreseen_parameters
from ins_node.formats.messages.outputs import MARKERS_TOPIC, TOPICS
from ins_node.formats.recording.reader import open_recording
from ins_node.replay.playback import plan

GIVEN = {"rate": "1.0", "delay": "1.0", "bag_tf": "/recorded/tf"}
VIEW = Path(__file__).parents[2] / "config/ins.rviz"


@pytest.fixture
def turtlebot(data, rosbags):
    return data / "bags/turtlebot"


def test_the_topics_are_those_of_ins_replay_and_are_said(turtlebot):
    playback = plan(turtlebot, GIVEN | {"imu_topic": "/imu"}, {})
    assert playback.arguments == {"imu_topic": "/imu", "wheel_topic": "/odom"}
    assert open_recording(turtlebot).topics["speed"] == "/odom"
    assert playback.notes == ["Using imu_topic:=/imu wheel_topic:=/odom"]
    assert "--clock" in playback.player_words


def test_they_are_chosen_without_rosbags_too(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags", None)
    playback = plan(data / "bags/turtlebot", GIVEN, {})
    assert playback.arguments == {"imu_topic": "/imu", "wheel_topic": "/odom"}
    assert "ins extras" in playback.notes[0]


def test_naming_a_topic_switches_its_aid_on_and_none_switches_it_off(turtlebot):
    playback = plan(turtlebot, GIVEN | {"mag_topic": "magnetic_field", "wheel_topic": "none"}, {})
    assert playback.parameters == {"magnetometer.enabled": True}
    assert playback.arguments["mag_topic"] == "/magnetic_field"
    assert playback.arguments["wheel_topic"] == "unused/wheel/odometry"


@pytest.mark.parametrize("argument", ["gnss_topic", "imu_topic"])
def test_another_node_may_give_a_topic(turtlebot, argument):
    playback = plan(turtlebot, GIVEN | {argument: "made", "namespace": "robot"}, {})
    assert playback.arguments[argument] == "/robot/made"
    assert "/robot/made is not in" in playback.notes[0]
    assert playback.markers == "/robot/ins/markers"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"wheel_topic": "/scan"}, "^wheel_topic: /scan holds sensor_msgs/msg/LaserScan"),
        ({"rate": "0"}, "rate must be"),
        ({"delay": "soon"}, "delay a number"),
    ],
)
def test_errors_name_the_launch_argument(turtlebot, given, cause):
    with pytest.raises(InsError, match=cause):
        plan(turtlebot, GIVEN | given, {})


def test_recorded_outputs_are_moved_out_of_the_way(turtlebot, tmp_path):
    words = ["replay", str(turtlebot), "--export", "mcap", "--rate", "1", "--no-report"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    (bag,) = tmp_path.glob("*/metadata.yaml")
    words = plan(bag.parent, GIVEN | {"imu_topic": "/ins/imu"}, {}).player_words
    assert {"/ins/path:=/recorded/ins/path", "/tf:=/recorded/tf"} < set(words)
    assert not [word for word in words if word.startswith(("/ins/imu", "/tf_static"))]


def test_the_shipped_view_is_that_of_the_defaults_and_shows_the_nodes_topics():
    view = yaml.safe_load(VIEW.read_text())
    assert rviz_view.adapted(view, Config()) == view
    displays = view["Visualization Manager"]["Displays"]
    topics = {each["Topic"]["Value"]: each["Topic"] for each in displays if "Topic" in each}
    assert MARKERS_TOPIC in topics
    assert topics[TOPICS["path"].name]["Durability Policy"] == "Transient Local"


def test_the_view_follows_the_frames_and_the_size():
    parameters = foreseen_parameters("nav2_amcl") | {"frames.odom": "r1/odom"}
    config = Config.from_parameters(parameters | {"publish.markers.size": 2})
    manager = rviz_view.adapted(yaml.safe_load(VIEW.read_text()), config)["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "r1/odom"
    (frames,) = (each["Frames"] for each in manager["Displays"] if "Frames" in each)
    assert [name for name, shown in frames.items() if shown["Value"]] == ["r1/odom"]
    assert (manager["Views"]["Current"]["Distance"], manager["Views"]["Saved"][1]["Scale"]) == (
        28,
        32,
    )

"""`ins doctor` on live robots, each with faults of its own."""

import itertools
import shlex
import time

import ros_probe as ros

import pytest
import yaml
from geometry_msgs.msg import PoseStamped, TwistStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import FluidPressure, Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ins_node.config.parameter_file import read_parameter_file
from ins_node.doctor.advice import Advice
from ins_node.doctor.heard import Topic
from ins_node.doctor.tree import check_tree
from ins_node.intake.messages import set_stamp, set_xyz


def driver(probe, topic, message, period_s=0.1, clock_s=0.0, profile=ros.DEEP):
    publisher = probe.node.create_publisher(type(message), topic, profile)

    def publish():
        if hasattr(message, "header") and clock_s is not None:
            set_stamp(message.header, time.time_ns() + round(clock_s * 1e9))
        publisher.publish(message)

    probe.node.create_timer(period_s, publish)


def imu(force, rate=0.001):
    message = Imu()
    message.header.frame_id = "imu_link"
    set_xyz(message.linear_acceleration, force)
    set_xyz(message.angular_velocity, (rate, rate, rate))
    return message


def examine(probe, ins, *words):
    doctor = ins("doctor", "--seconds", 3, *words)
    probe.until(lambda: doctor.poll() is not None)
    text = doctor.output.partition("ins: error")[0]
    parameters, _, line = text[text.index("/**:") :].strip().rpartition("\n")
    arguments = dict(word.split(":=") for word in shlex.split(line)[4:])
    found = yaml.safe_load(parameters)["/**"]["ros__parameters"]
    return doctor.returncode, " ".join(text.split()), found, arguments


def test_a_sound_robot_gets_a_file_and_a_launch_line(probe, ins, tmp_path):
    static = probe.node.create_publisher(TFMessage, "/tf_static", ros.LATCHED)
    upside_down = ros.edge("base_link", "imu_link", xyzw=(1, 0, 0, 0))
    static.publish(TFMessage(transforms=[ros.edge("base_footprint", "base_link"), upside_down]))
    driver(probe, "/livox/imu", imu((0, 0, -1.0)), 0.02, profile=ros.BEST_EFFORT)
    driver(probe, "/filtered/imu", imu((0, 0, 0.01)), 0.05)
    driver(probe, "/fix", NavSatFix(latitude=47.0, longitude=8.0))
    driver(probe, "/vel", TwistStamped())
    driver(probe, "/cmd_vel", TwistStamped())
    driver(probe, "/odom", Odometry())
    driver(probe, "/odometry/filtered", Odometry())
    driver(probe, "/tf", TFMessage(transforms=[ros.edge("map", "odom")]))
    code, text, _, arguments = examine(probe, ins, "--out", file := tmp_path / "my robot.yaml")
    assert code == 0, text
    assert "best-effort" in text
    assert arguments == {
        "params_file": str(file),
        "imu_topic": "/livox/imu",
        "gnss_topic": "/fix",
        "velocity_topic": "/vel",
        "wheel_topic": "/odom",
    }
    assert read_parameter_file(file) == {
        "imu.grade": "consumer",
        "imu.accel_unit": "g",
        "vehicle": "wheeled",
        "frames.base_link": "base_footprint",
        "publish.tf.mode": "odom_to_base",
        "memory.file": "~/.ros/ins_memory.json",
    }
    again = ins("doctor", "--out", file)
    assert (again.wait(60), "--overwrite" in again.output) == (1, True)


def test_a_namespaced_robot_with_no_stamps_and_degrees(probe, ins):
    driver(probe, "/r1/imu/data_raw", imu((0, 0, 9.8), 0.4), 0.02, clock_s=None)
    edges = [ros.edge("odom", "base_link"), ros.edge("base_link", "imu_link")]
    driver(probe, "/r1/tf", TFMessage(transforms=edges))
    driver(probe, "/r1/fix", NavSatFix(latitude=47.0, longitude=8.0, altitude=400.0))
    _, _, parameters, arguments = examine(probe, ins)
    assert parameters["datum"] == {"latitude": 47.0, "longitude": 8.0, "altitude": 400.0}
    assert parameters["memory"] == {"file": "~/.ros/r1_ins_memory.json"}
    assert parameters["imu"] == {
        "grade": "consumer",
        "gyro_unit": "deg/s",
        "stamp_source": "receive",
    }
    assert parameters["publish"] == {"tf": {"mode": "map_to_odom"}}
    assert (arguments["namespace"], arguments["namespace_tf"]) == ("/r1", "true")


def test_problems_are_named_and_fail_it(probe, ins):
    driver(probe, "/imu/data_raw", imu((0, 0, -9.8)), 0.02)
    driver(probe, "/gnss/fix", NavSatFix(latitude=47.0, longitude=8.0), clock_s=18.0)
    driver(probe, "/imu/mag", Vector3Stamped())
    code, text, _, _ = examine(probe, ins)
    assert code == 1
    assert "PROBLEM /imu/mag is not used: its type is geometry_msgs/msg/Vector3Stamped" in text
    assert "s ahead of the IMU's" in text
    assert "leans by 180 degrees" in text
    assert "TF does not place the IMU's frame 'imu_link'" in text


def test_further_senses_are_suggested_and_checked_but_taken_only_by_name(probe, ins):
    filtered, camera, depth = imu((0, 0, 0.01)), Odometry(), FluidPressure(fluid_pressure=2e5)
    filtered.orientation.w, filtered.orientation.z = 0.8, 0.6
    camera.header.frame_id, camera.child_frame_id = "odom", "zed_link"
    placed, log = PoseStamped(), TwistStamped()
    placed.header.frame_id, log.header.frame_id = "world", "dvl_link"
    driver(probe, "/imu/data", filtered, 0.02)
    driver(probe, "/zed/odom", camera)
    driver(probe, "/water", depth)
    driver(probe, "/vicon/robot", placed, 1.25)
    driver(probe, "/body_velocity", log)
    driver(probe, "/goal_pose", PoseStamped())
    driver(probe, "/camera/depth", Vector3Stamped())
    code, text, parameters, arguments = examine(probe, ins)
    assert code == 0, text
    assert arguments == {"params_file": "robot.yaml", "imu_topic": "/imu/data"}
    assert parameters["imu"]["gravity_removed"] is True
    for words in (
        *("add odometry_topic:=/zed/odom", "frame 'zed_link'", "add depth_topic:=/water"),
        *("add poses_topic:=/vicon/robot", "under 1 Hz", "in 'world', not in map"),
        *("body_velocity_topic is /body_velocity", "frame 'dvl_link'"),
        "add heading_topic:=/imu/data",
    ):
        assert words in text
    assert "goal_pose" not in text


@pytest.mark.parametrize(
    ("chain", "parameters"),
    [
        ("base_link imu_link", {}),
        ("odom_wheel base_link", {"frames.odom": "odom_wheel", "publish.tf.mode": "map_to_odom"}),
        ("odom base_footprint base_link imu_link", {"publish.tf.mode": "map_to_odom"}),
        ("map odom base_link imu_link", {"publish.tf.enabled": False, "frames.map": "ins_map"}),
        ("map base_link imu_link", {"publish.tf.enabled": False, "frames.map": "ins_map"}),
    ],
)
def test_the_node_gets_the_edges_that_are_left(chain, parameters):
    edges = [ros.edge(*pair) for pair in itertools.pairwise(chain.split())]
    advice, heard = Advice(), [(0, TFMessage(transforms=edges))]
    check_tree([Topic("/tf", "", [], False, heard)], "imu_link", advice)
    assert advice.parameters == parameters

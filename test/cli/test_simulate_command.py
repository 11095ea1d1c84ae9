"""`ins simulate`, and the bag writer under it."""

import shlex

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from ins_node.aids import registry
from ins_node.cli import main
from ins_node.cli import simulate as command
from ins_node.config.parameter_file import read_parameter_file
from ins_node.config.parameters import Config
from ins_node.formats.recording.reader import open_recording
from ins_node.geometry import frames
from ins_node.inertial.sensor import GRADES
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE
from ins_node.measurements import GnssFix, ImuBlock, WheelSpeed
from ins_node.simulator import simulate
from ins_node.simulator.scenarios import SCENARIOS

SHORT = "drive --duration 30 --rest 5"


def run(words, folder):
    return main(["simulate", *shlex.split(words), "--out", str(folder)])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def config(folder):
    return Config.from_parameters(read_parameter_file(folder / "params.yaml"))


def read_bag(folder):
    from rosbags.highlevel import AnyReader

    with AnyReader([folder]) as bag:
        entries = [(c.topic, t, bag.deserialize(raw, c.msgtype)) for c, t, raw in bag.messages()]
        return {c.topic: c for c in bag.connections}, entries


def test_the_help_offers_what_the_library_has():
    assert tuple(SCENARIOS) == command._SCENARIOS
    assert (*GRADES, "ideal") == command._GRADES


@pytest.mark.parametrize("form", ["csv", "mcap"])
def test_the_readers_get_back_the_librarys_run(tmp_path, form):
    if form == "mcap":
        pytest.importorskip("rosbags")
    words = "drive --duration 90 --rest 5 --grade tactical --seed 3 --outage 10 20"  # two chunks
    assert run(f"{words} --format {form}", tmp_path) == 0
    aids = {"gnss": tmp_path / "gnss.csv", "speed": tmp_path / "speed.csv"} if form == "csv" else {}
    recording = open_recording(tmp_path / ("imu.csv" if aids else "bag"), **aids)
    read = list(recording)
    settings = {"duration_s": 90, "rest_s": 5, "seed": 3, "gnss_outages_s": [(10, 20)]}
    expected = simulate("drive", GRADES["tactical"], **settings)
    for name in "stamp_ns", "gyro", "accel":
        joined = np.concatenate([getattr(m, name) for m in read if isinstance(m, ImuBlock)])
        np.testing.assert_array_equal(joined, getattr(expected.imu, name))

    def of(kind, measurements, *names):
        return [[getattr(m, name) for name in names] for m in measurements if isinstance(m, kind)]

    fix = "stamp_ns", "latitude_deg", "longitude_deg", "altitude_m", "sigma_enu_m"
    assert of(GnssFix, read, *fix) == of(GnssFix, expected.fixes, *fix)
    speed = "stamp_ns", "speed_mps"
    assert of(WheelSpeed, read, *speed) == of(WheelSpeed, expected.speeds, *speed)
    assert recording.warnings == []

    written, true = table(tmp_path / "truth.csv"), expected.truth
    columns = "time latitude longitude altitude vel_north vel_east vel_down roll pitch heading"
    assert " ".join(written.dtype.names) == columns
    place = true.stamp_ns / 1e9, true.latitude_deg, true.longitude_deg, true.altitude_m
    rows = np.c_[(*place, true.velocity_ned_mps, true.roll_deg, true.pitch_deg, true.heading_deg)]
    np.testing.assert_allclose(written.tolist(), rows, rtol=0, atol=1e-6)
    np.testing.assert_allclose(written["latitude"], true.latitude_deg, rtol=0, atol=1e-11)


def test_the_bag_has_the_nodes_topics_and_the_truth_in_map(rosbags, tmp_path):
    assert run(f"{SHORT} --format mcap --heading 90 --origin 10 20 30", tmp_path) == 0
    connections, entries = read_bag(tmp_path / "bag")
    types = {topic: connection.msgtype for topic, connection in connections.items()}
    assert types.pop("/truth/pose") not in {
        IMU_TYPE,
        *(a.message_type for a in registry.inputs().values()),
    }
    aids = {
        "/" + registry.inputs()[k].topic: registry.inputs()[k].message_type
        for k in ("gnss", "speed")
    }
    assert types == {"/" + IMU_TOPIC: IMU_TYPE} | aids
    assert entries[0][2].header.frame_id == "base_link"

    poses = [message.pose for topic, _, message in entries if topic == "/truth/pose"]
    turns = Rotation.from_quat([[getattr(p.orientation, part) for part in "xyzw"] for p in poses])
    places = np.array([(p.position.x, p.position.y, p.position.z) for p in poses])
    assert turns[0].magnitude() < 1e-12  # facing east, which is map's x
    true = simulate("drive", duration_s=30, rest_s=5, heading_deg=90, origin=(10, 20, 30)).truth
    ned = frames.ecef_to_ned(true.position_ecef_m[-1], (*np.radians([10, 20]), 30))
    np.testing.assert_allclose(places[-1], frames.C_NED_ENU @ ned, atol=1e-6)
    travel = turns[-2].inv().apply(places[-1] - places[-3])
    np.testing.assert_allclose(travel / np.linalg.norm(travel), (1, 0, 0), atol=1e-3)


def test_the_bag_writer_takes_bytes_and_latches(rosbags, tmp_path):
    from rosbags.typesys import Stores, get_typestore

    from ins_node.formats.bag_writer import write_bag
    from ins_node.intake.messages import set_stamp

    with write_bag(tmp_path / "bag") as bag:
        bag.add_topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True)
        bag.add_topic("ins/path", "nav_msgs/msg/Path")
        tree, edge = (
            bag.blank("tf2_msgs/msg/TFMessage"),
            bag.blank("geometry_msgs/msg/TransformStamped"),
        )
        edge.child_frame_id = "räder"
        set_stamp(edge.header, 5_000_000_007)
        tree.transforms.append(edge)
        bag.write("/tf_static", 1, tree)
        path = bag.blank("nav_msgs/msg/Path")
        path.header.frame_id = "map"
        raw = get_typestore(Stores.ROS2_HUMBLE).serialize_cdr(path, "nav_msgs/msg/Path")
        bag.write("ins/path", 2, bytes(raw))
    connections, (first, second) = read_bag(tmp_path / "bag")
    edge = first[2].transforms[0]
    assert (edge.child_frame_id, edge.header.stamp.sec, edge.header.stamp.nanosec) == (
        "räder",
        5,
        7,
    )
    assert (*second[:2], second[2].header.frame_id) == ("/ins/path", 2, "map")
    kept = {name: c.ext.offered_qos_profiles[0].durability.name for name, c in connections.items()}
    assert kept == {"/tf_static": "TRANSIENT_LOCAL", "/ins/path": "VOLATILE"}


@pytest.mark.parametrize("form", ["csv", "phone"])
def test_the_command_that_it_suggests_works(tmp_path, capsys, form):
    words = f"simulate drive --duration 12 --rest 8 --rate 20 --format {form} --out"
    assert main([*words.split(), str(tmp_path)]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert len(table(tmp_path / "result/trajectory.csv")) > 50


def test_ideal_has_only_the_errors_asked_for(tmp_path):
    assert run("rest --duration 20 --grade ideal --set imu.gyro_noise=6", tmp_path) == 0
    imu = table(tmp_path / "imu.csv")
    assert imu["gyro_x"].std() == pytest.approx(np.radians(1), rel=0.05)
    assert np.abs(imu["accel_x"]).max() < 1e-14
    assert config(tmp_path).sensor.gyro_noise == 6


def test_a_robots_file_gives_figures_and_place_but_not_its_mounting(tmp_path):
    robot = tmp_path / "robot.yaml"
    robot.write_text(
        "imu: {grade: tactical, accel_bias: 3, gyro_unit: deg/s, mount_rpy: [0, 0, 90], rate: 20}\n"
        "initial: {latitude: -30, longitude: 200}\nhold_altitude: true\n"
    )
    assert run(f"drive --duration 200 --config {shlex.quote(str(robot))}", tmp_path / "sim") == 0
    made, true = config(tmp_path / "sim"), table(tmp_path / "sim" / "truth.csv")
    assert (made.imu.grade, made.sensor.accel_bias, made.hold_altitude) == ("tactical", 3, True)
    assert (made.imu.gyro_unit, made.imu.mount_rpy, made.vehicle) == ("rad/s", (0, 0, 0), "wheeled")
    assert (made.initial.latitude, made.initial.longitude) == (-30, -160)
    assert made.initial.heading is None
    assert len(true) == 4001
    assert not true["vel_north"][: int(20 * made.alignment_duration_s) + 100].any()
    written = yaml.safe_load((tmp_path / "sim" / "params.yaml").read_text())
    assert isinstance(written["/**"]["ros__parameters"]["imu"]["accel_bias"], float)  # for ROS


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("drive --rest 0", {"alignment.method": "given", "initial.heading": 40}),
        ("flight --grade navigation --rest 8", {"alignment.duration": 8, "vehicle": "free"}),
        ("pole", {"initial.heading": 0, "initial.latitude": 89.98}),
        ("moored --grade navigation --gnss-rate 0", {"vehicle": "marine", "initial.heading": None}),
        ("under_way --gnss-rate 0 --current -1 --wave-height 0", {"initial.heading": 40}),
        ("turning --gnss-rate 0", {"alignment.method": "gyrocompass", "initial.heading": None}),
        ("drive --gnss-rate 0 --heading 200", {"initial.heading": 200}),
        ("sway --grade ideal --set imu.sampling=instant", {"imu.sampling": "instant"}),
    ],
)
def test_the_parameters_suit_the_run(tmp_path, words, expected):
    assert run(f"{words} --duration 10", tmp_path) == 0
    assert config(tmp_path).parameters().items() >= expected.items()


def test_results_are_replaced_only_when_asked_and_never_mixed(rosbags, tmp_path, capsys):
    assert run(SHORT, tmp_path) == 0
    first = (tmp_path / "imu.csv").read_bytes()
    assert run(f"{SHORT} --seed 1", tmp_path) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run(f"{SHORT} --seed 1 --overwrite", tmp_path) == 0
    assert (tmp_path / "imu.csv").read_bytes() != first
    assert run(f"{SHORT} --format mcap --overwrite", tmp_path) == 0
    assert sorted(p.name for p in tmp_path.iterdir()) == ["bag", "params.yaml", "truth.csv"]
    assert run(f"{SHORT} --overwrite", tmp_path) == 0
    assert (tmp_path / "imu.csv").read_bytes() == first


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--duration -5", "duration"),
        ("--rate nan", "IMU rate"),
        ("--seed -1", "seed"),
        ("--origin 100 0 0", "latitude"),
        ("--outage 9 3", "outage"),
        ("--set imu.gyro_nois=1", "imu.gyro_noise"),
        ("--config absent.yaml", "absent.yaml"),
    ],
)
def test_bad_options_are_named_and_write_nothing(tmp_path, capsys, words, cause):
    assert run(f"drive {words}", tmp_path / "sim") == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "sim").exists()

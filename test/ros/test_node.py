"""The node as a process, over DDS."""

import signal
import subprocess
import sys

import ros_probe as ros

import numpy as np
import pytest
import ros_scenarios
from driving import PURE, changed, mounted, pick, run, simulated
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from ros_scenarios import PARAMETERS
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ins_node._compiled import has_numba

QUICK = {"publish.diagnostics.rate": 10}


def parked(seconds=6):
    return simulated("rest", "consumer", seconds, rate_hz=25).imu


@pytest.mark.parametrize("scenario", ros_scenarios.ALL)
@pytest.mark.parametrize("way", [{}, {"executor": "standard", "raw_messages": False}])
def test_scenarios(probe, ins, scenario, way):
    node = ins("node", parameters=PARAMETERS | way)
    scenario(probe)
    assert not way or "SingleThreadedExecutor" in node.output


def test_a_file_applies_when_renamed_and_parameters_are_described(probe, ins, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    initial: {latitude: 45, longitude: 1e-3}\n")
    node = ins("node", "--ros-args", "--params-file", file, "-r", "__ns:=/a", "-r", "__node:=b")
    names = ["initial.latitude", "imu.gyro_bias"]
    values = probe.call("/a/b/get_parameters", GetParameters, GetParameters.Request(names=names))
    assert [value.double_value for value in values.values] == [45.0, 3600.0]
    request = DescribeParameters.Request(names=names)
    described = probe.call("/a/b/describe_parameters", DescribeParameters, request).descriptors[0]
    assert "origin" in described.description
    assert (described.floating_point_range[0].to_value, described.read_only) == (90, True)
    assert "initial.latitude=45.0, initial.longitude=0.001" in node.output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "imu.grad:=tactical"], "The nearest is imu.grade"),
        (["-p", "alignment.duration:=-1"], "from 0.1 to 7200"),
        (["--params-file", "absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_parameters_stop_it_with_the_cause(ins, words, cause):
    node = ins("node", "--ros-args", *words)
    assert node.wait(60) == 1
    assert cause in node.output


def test_silence_names_the_topics_even_without_a_clock(probe, ins):
    probe.node.create_publisher(Imu, "/camera/imu", 1)
    node = ins("node", "--ros-args", "-p", "use_sim_time:=true", parameters=QUICK)
    probe.until(lambda: "/camera/imu" in probe.status.get("message", ""))
    assert "/imu/data_raw" in probe.status["message"]
    odometry, publisher = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    assert node.output.count("/camera/imu") == 1
    probe.send(publisher, parked())
    rows = run([parked()])[1]
    probe.until(lambda: len(odometry) == len(rows))
    assert odometry[-1].pose.pose.position.x == rows["position_ned_m"][-1, 1]
    assert node.stop(signal.SIGTERM) == 0


def test_a_best_effort_driver_and_a_local_frame(probe, ins):
    ins("node", parameters=QUICK)
    probe.until(lambda: probe.status)
    (tf, static), fixes = probe.listen_to_tf(), probe.listen("/ins/fix", NavSatFix)
    probe.send(probe.publisher("/imu/data_raw", Imu, ros.BEST_EFFORT), parked(), burst=20)
    probe.until(lambda: tf and static)
    assert ros.compose(tf[0].transforms, "map", "base_link") == pytest.approx(np.eye(4), abs=0.1)
    assert {t.child_frame_id for t in static[-1].transforms} == {"map_ned", "base_link_frd"}
    assert (probe.status["heading_source"], fixes) == ("none", [])


def test_a_refusal_is_an_error_in_diagnostics(probe, ins):
    node = ins("node", parameters=QUICK)
    probe.send(probe.publisher("/imu/data_raw", Imu), changed(parked(), accel=parked().accel / 9.8))
    assert (probe.status["state"], probe.status["level"]) == ("refused", b"\x02")
    assert node.output.count("Cannot align") == 1
    assert int(probe.status["count.no_gravity"]) > 1


def test_outputs_can_be_renamed_slowed_and_switched_off(probe, ins):
    changes = {"publish.pose.enabled": False, "publish.odometry.rate": 5, "frames.map": "world"}
    ins("node", parameters=QUICK | changes | {"publish.tf.enabled": False})
    odometry = probe.listen("/ins/odometry", Odometry)
    probe.send(probe.publisher("/imu/data_raw", Imu), parked())
    probe.until(lambda: odometry and ros.stamp_ns(odometry[-1]) == parked().stamp_ns[-1])
    assert (len(odometry), odometry[0].header.frame_id) == (16, "world")
    assert [probe.node.count_publishers(t) for t in ("/ins/pose", "/tf", "/tf_static")] == [0] * 3


def test_the_mounting_comes_from_tf_static_and_a_second_parent_is_named(probe, ins):
    mount = Rotation.from_euler("xyz", [180, 0, 90], degrees=True)
    imu = parked()
    given = {"alignment.method": "given", "initial.roll": 0, "initial.pitch": 0}
    ins("node", parameters=PARAMETERS | PURE | given)
    probe.until(lambda: probe.status)
    odometry, publisher = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    static = probe.publisher("/tf_static", TFMessage, ros.LATCHED)
    probe.send(publisher, mounted(imu, mount, frame_id="/imu"), wait=False)
    static.publish(TFMessage(transforms=[ros.edge("base_link", "imu", xyzw=mount.as_quat())]))
    rows = run([imu], PARAMETERS | PURE | given)[1]
    probe.until(lambda: len(odometry) == len(rows))
    expected = rows["position_ned_m"][-1] @ ros_scenarios.NED_ENU
    assert ros.xyz(odometry[-1].pose.pose.position) == pytest.approx(expected, abs=1e-6)
    assert "count.base_has_parent" not in probe.status

    other = probe.publisher("/tf", TFMessage)
    clash = TFMessage(transforms=[ros.edge("odom", "base_link")])
    probe.node.create_timer(0.05, lambda: other.publish(clash))
    assert "publish.tf.mode" in probe.until(lambda: probe.status.get("warning.base_has_parent"))


def test_map_to_odom_builds_on_another_nodes_odometry(probe, ins):
    ins("node", parameters=PARAMETERS | {"publish.tf.mode": "map_to_odom"})
    (tf, _), odometry = probe.listen_to_tf(), probe.listen("/ins/odometry", Odometry)
    static = probe.publisher("/tf_static", TFMessage, ros.LATCHED)
    lift = ros.edge("base_footprint", "base_link", (0, 0, 0.3))
    static.publish(TFMessage(transforms=[lift]))
    driver = probe.publisher("/tf", TFMessage)

    def wheels(at_ns):
        return ros.edge("odom", "base_footprint", (5, -2, 0), (0, 0, 0.6, 0.8), at_ns)

    def drive(at_ns):
        driver.publish(TFMessage(transforms=[wheels(at_ns - 7_000_000)]))

    probe.send(probe.publisher("/imu/data_raw", Imu), parked(), drive, burst=20)
    end_ns = parked().stamp_ns[-1]
    probe.until(lambda: odometry and ros.stamp_ns(odometry[-1]) == end_ns)
    probe.until(lambda: any(ros.stamp_ns(m.transforms[0]) == end_ns for m in tf))
    own = [m.transforms for m in tf if m.transforms[0].header.frame_id == "map"]
    assert {(len(each), each[0].child_frame_id) for each in own} == {(1, "odom")}
    pose = odometry[-1].pose.pose
    composed = ros.compose([*own[-1], wheels(0), lift], "map", "base_link")
    assert composed == pytest.approx(ros.matrix(pose.position, pose.orientation), abs=0.01)
    assert "count.base_has_parent" not in probe.status


def test_a_fix_brings_earth_and_initialpose_moves_the_robot(probe, ins):
    ins("node", parameters=QUICK)
    (_, static), odometry = probe.listen_to_tf(), probe.listen("/ins/odometry", Odometry)
    imu, publisher = parked(12), probe.publisher("/imu/data_raw", Imu)
    fixes = probe.publisher("/gnss/fix", NavSatFix, ros.BEST_EFFORT)
    poses = probe.publisher("/initialpose", PoseWithCovarianceStamped)
    probe.send(publisher, pick(imu, slice(0, 100)))
    fix = NavSatFix(latitude=0.0, longitude=90.0, altitude=3.0)
    fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(int(imu.stamp_ns[92]), 10**9)
    fixes.publish(fix)
    probe.until(lambda: "gnss_position.received" in probe.status)
    probe.send(publisher, pick(imu, slice(100, 200)))
    _, late = (
        probe.listen("/tf", TFMessage),
        probe.listen("/tf_static", TFMessage, ros.LATCHED, "l"),
    )
    probe.until(lambda: late and len(static[-1].transforms) == 3)
    assert late[-1] == static[-1]
    origin = ros.compose(late[-1].transforms, "earth", "map")[:3, 3]
    assert origin == pytest.approx([0, 6378140, 0], abs=1e-3)

    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "map", 4.0
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = 0.6, 0.8
    poses.publish(pose)
    probe.until(lambda: "initial_pose.received" in probe.status)
    probe.send(publisher, pick(imu, slice(200, None)))
    probe.until(lambda: ros.stamp_ns(odometry[-1]) == imu.stamp_ns[-1])
    assert odometry[-1].pose.pose.position.x == pytest.approx(4, abs=0.02)
    assert odometry[-1].pose.pose.orientation.z == pytest.approx(0.6, abs=0.01)


def test_survives_a_pause_a_stalled_subscriber_and_a_new_publisher(probe, ins):
    node = ins("node", parameters=QUICK)
    code = (
        "import rclpy, time; from nav_msgs.msg import Odometry; rclpy.init();"
        "node = rclpy.create_node('stalled'); node.create_subscription(Odometry, '/ins/odometry',"
        " print, 5); time.sleep(300)"
    )
    imu = simulated("rest", "consumer", 16, rate_hz=200).imu
    odometry, publisher = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    stalled = subprocess.Popen([sys.executable, "-c", code])
    try:
        probe.until(lambda: probe.node.count_subscribers("/ins/odometry") == 2)
        stalled.send_signal(signal.SIGSTOP)
        probe.send(publisher, pick(imu, slice(0, 1500)))
        node.send_signal(signal.SIGSTOP)
        probe.send(publisher, pick(imu, slice(1500, 2300)), wait=False)
        probe.spin(1.0)
        node.send_signal(signal.SIGCONT)
        probe.until(lambda: probe.status["samples_read"] == "2300")
        probe.node.destroy_publisher(publisher)
        probe.send(probe.publisher("/imu/data_raw", Imu), pick(imu, slice(2300, None)))
        rows = run([imu])[1]
        probe.until(lambda: len(odometry) == len(rows))
    finally:
        stalled.kill()
        stalled.wait()
    assert odometry[-1].pose.pose.position.x == rows["position_ned_m"][-1, 1]


def test_survives_a_killed_publisher(probe, ins, tmp_path):
    source = tmp_path / "imu.csv"
    rows = "".join(f"{100 + i / 100},0,0,0,0,0,9.8\n" for i in range(1500))
    source.write_text("time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n" + rows)
    ins("node", parameters=QUICK)
    player = ins("play", source, "--rate", 4)
    probe.until(lambda: probe.status.get("state") == "navigating")
    player.stop(signal.SIGKILL)
    probe.until(lambda: "No IMU data" in probe.status["message"])
    read = int(probe.status["samples_read"])
    assert ins("play", source, "--rate", 10).wait(60) == 0
    probe.until(lambda: int(probe.status["samples_read"]) == read + 1500)
    assert (probe.status["state"], probe.status["count.time_stepped_back"]) == ("navigating", "1")


@pytest.mark.skipif(not has_numba(), reason="numba is absent or switched off")
def test_a_first_start_does_not_wait_for_the_compiler(probe, ins, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    node = ins("node", parameters=QUICK)
    probe.send(probe.publisher("/imu/data_raw", Imu), parked())
    assert probe.status["state"] == "navigating"
    assert "in the background" in node.output


def test_the_node_needs_nothing_that_only_pip_has():
    code = "import sys, ins_node.ros.spin, ins_node.cli; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "ins_node.ros.node" in modules.split()
    assert not {"rosbags", "allantools", "matplotlib", "pandas"} & set(modules.split())

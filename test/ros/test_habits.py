"""Inputs as drivers publish them, and parameters as ROS's own tools pass them."""

import signal
import time

import ros_probe as ros

import pytest
import yaml
from driving import PLACE, pick, run, seconds, simulated
from geometry_msgs.msg import TwistStamped, TwistWithCovarianceStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix

from ins_node.aids import registry
from ins_node.intake.messages import set_stamp

QUICK = {"publish.diagnostics.rate": 10}


def test_gnss_velocity_follows_its_publishers_type(probe, ins):
    node = ins("node", parameters=QUICK)
    imu = simulated("rest", "consumer", 12, rate_hz=25).imu
    samples, fix = probe.publisher("/imu/data_raw", Imu), NavSatFix(latitude=47.0, longitude=8.0)
    set_stamp(fix.header, imu.stamp_ns[100])
    probe.publisher("/gnss/fix", NavSatFix).publish(fix)
    probe.until(lambda: "gnss_position.received" in probe.status)
    for kind, rows in (
        (TwistStamped, slice(0, 150)),
        (TwistWithCovarianceStamped, slice(150, 300)),
    ):
        used, received = (
            int(probe.status.get(f"gnss_velocity.{k}", 0)) for k in ("used", "received")
        )
        publisher, message = probe.publisher("/gnss/velocity", kind), kind()
        part = pick(imu, rows)
        probe.send(samples, pick(part, slice(0, -20)))
        set_stamp(message.header, part.stamp_ns[-20])
        publisher.publish(message)
        probe.until(lambda n=received: int(probe.status.get("gnss_velocity.received", 0)) > n)
        assert (
            int(probe.send(samples, pick(part, slice(-20, None)))["gnss_velocity.used"]) == used + 1
        )
        probe.node.destroy_publisher(publisher)
    assert "incompatible type" not in node.output


@pytest.mark.parametrize(
    ("topic", "key"), [("/gnss/velocity", "velocity"), ("/imu/data_raw", "imu")]
)
def test_our_name_with_another_type_is_named(probe, ins, topic, key):
    node = ins("node", parameters=QUICK)
    probe.until(lambda: probe.status)
    probe.node.create_publisher(Vector3Stamped, topic, 1)
    warning = probe.until(lambda: probe.status.get(f"warning.{key}_type"))
    assert f"{topic} is not used: its type is geometry_msgs/msg/Vector3Stamped" in warning
    assert warning in node.output


def parameters_of(probe, node):
    names = probe.call(f"{node}/list_parameters", ListParameters).result.names
    got = probe.call(f"{node}/get_parameters", GetParameters, GetParameters.Request(names=names))
    fields = ["bool", "integer", "double", "string", "", "", "", "double_array"]
    values = [getattr(v, f"{fields[v.type - 1]}_value") if v.type else None for v in got.values]
    return {
        name: list(value) if v.type == Parameter.Type.DOUBLE_ARRAY.value else value
        for name, v, value in zip(names, got.values, values)
    }


def test_a_dump_of_the_parameters_loads_again(probe, ins, tmp_path):
    first = ins("node", parameters={"imu.grade": "tactical", "imu.mount_rpy": [180, 0, 0]})
    dumped = parameters_of(probe, "/ins_node")
    assert (dumped["initial.latitude"], dumped["imu.mount_rpy"]) == (None, [180, 0, 0])
    assert first.stop() == 0
    file = tmp_path / "dump.yaml"
    file.write_text(yaml.dump({"/again": {"ros__parameters": dumped}}))
    ins("node", "--ros-args", "--params-file", file, "-r", "__node:=again")
    assert parameters_of(probe, "/again") == dumped


def with_file(ins, tmp_path, text, *words):
    (file := tmp_path / "robot.yaml").write_text(text)
    return ins("node", "--ros-args", "--params-file", file, *words)


def test_a_shared_file_and_one_for_another_name(probe, ins, tmp_path):
    text = (
        "/**: {ros__parameters: {robot_name: r2, wheel_radius: 0.1, use_sim_time: true}}\n"
        "ins_node: {ros__parameters: {vehicle: wheeled}}\n"
        "amcl: {ros__parameters: {alpha1: 0.2}}\n"
    )
    node = with_file(ins, tmp_path, text)
    values = parameters_of(probe, "/ins_node")
    assert (values["vehicle"], values["use_sim_time"]) == ("wheeled", True)
    assert "ignored: robot_name, wheel_radius." in node.output
    assert "has no section" not in node.output
    renamed = with_file(ins, tmp_path, text, "-r", "__ns:=/a")
    assert parameters_of(probe, "/a/ins_node")["vehicle"] == "free"
    assert "for /a/ins_node" in renamed.output
    assert "sections are /**, /ins_node, /amcl." in renamed.output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/**: {ros__parameters: {vehical: wheeled}}", "The nearest is vehicle"),
        ("ins_node: {ros__parameters: {robot_name: r2}}", "Unknown parameter 'robot_name'"),
        ("/**: {ros__parameters: {imu: {mount_rpy: [180, 0.5, 0]}}}", "Write 180 as 180.0"),
    ],
)
def test_a_slip_in_a_file_still_stops_it(ins, tmp_path, text, cause):
    node = with_file(ins, tmp_path, text)
    assert node.wait(60) == 1
    assert cause in node.output


def test_plain_python_says_so_and_warns_when_it_falls_behind(probe, ins, monkeypatch):
    monkeypatch.setenv("INS_NODE_NO_NUMBA", "1")
    node = ins("node", parameters=QUICK)
    publisher, sample = probe.publisher("/imu/data_raw", Imu, ros.BEST_EFFORT), Imu()
    assert "plain Python, at many times the cost, because INS_NODE_NO_NUMBA" in node.output
    assert "count.falling_behind" not in probe.status
    # On any machine, sending a sample takes far less time than navigating on it.
    sample.linear_acceleration.z, deadline = 9.8, time.monotonic() + ros.PATIENCE_S
    stamps = iter(range(10**18, 2 * 10**18, 2_500_000))

    def flood_until(condition):
        while not condition():
            assert time.monotonic() < deadline
            for _ in range(100):
                set_stamp(sample.header, next(stamps))
                publisher.publish(serialize_message(sample))
            probe.spin(0.001)

    flood_until(lambda: "warning.falling_behind" in probe.status)
    assert "plain Python" in probe.status["warning.falling_behind"]
    node.send_signal(signal.SIGINT)
    flood_until(lambda: node.poll() is not None)
    assert node.returncode == 0


def test_an_unwritable_home_gets_one_message(probe, ins, tmp_path, monkeypatch):
    (home := tmp_path / "a_file").touch()
    for name in ("ROS_HOME", "ROS_LOG_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("INS_NODE_NO_NUMBA", "1")
    node = ins("node", parameters=QUICK)
    probe.until(lambda: probe.status)
    (line,) = [line for line in node.output.splitlines() if str(home) in line]
    assert "Set HOME" in line


@pytest.mark.parametrize("executor", ["auto", "standard"])
def test_plain_python_catches_up_to_the_same_result(probe, ins, monkeypatch, executor):
    monkeypatch.setenv("INS_NODE_NO_NUMBA", "1")
    trip = simulated("drive", "consumer", 11, rate_hz=50, rest_s=4)
    parameters = QUICK | PLACE | {"initial.heading": 30, "executor": executor}
    node, odometry = ins("node", parameters=parameters), probe.listen("/ins/odometry", Odometry)
    samples = probe.publisher("/imu/data_raw", Imu)
    wheels = probe.publisher("/wheel/odometry", Odometry)
    speeds = [speed for speed in trip.speeds if 5 < seconds(speed) < 9.5]
    waiting = list(speeds)

    def drive(at_ns):
        while waiting and waiting[0].stamp_ns < at_ns:
            wheels.publish(registry.inputs()["speed"].to_message(Odometry(), waiting.pop(0)))

    probe.send(samples, pick(trip.imu, slice(0, 240)))
    probe.send(samples, pick(trip.imu, slice(240, 300)), drive, burst=20)
    node.send_signal(signal.SIGSTOP)
    probe.send(samples, pick(trip.imu, slice(300, 500)), drive, wait=False)
    node.send_signal(signal.SIGCONT)
    probe.until(lambda: probe.status.get("wheel_speed.received") == str(len(speeds)))
    probe.until(lambda: probe.status["samples_read"] == "500")
    probe.send(samples, pick(trip.imu, slice(500, None)))
    probe.until(lambda: odometry and ros.stamp_ns(odometry[-1]) == trip.imu.stamp_ns[-1])
    rows = run([*speeds, trip.imu], parameters)[1]
    assert [ros.stamp_ns(message) for message in odometry] == rows["stamp_ns"].tolist()
    expected = rows["position_ned_m"][-1, [1, 0]]
    assert ros.xyz(odometry[-1].pose.pose.position)[:2] == pytest.approx(expected, abs=1e-6)

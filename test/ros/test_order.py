"""Under load, no aid is lost to the order in which messages are taken."""

import dataclasses
import signal
import time

import ros_probe as ros

import numpy as np
import pytest
from driving import PLACE, SECOND, pick, run, seconds, simulated
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix

from ins_node.aids import registry
from ins_node.intake.messages import set_stamp

PARAMETERS = PLACE | {"publish.diagnostics.rate": 10, "initial.heading": 30}


def sender(publisher, key, aids):
    """Sends those that are due before an IMU sample."""
    waiting = list(aids)

    def send(at_ns):
        while waiting and waiting[0].stamp_ns < at_ns:
            publisher.publish(
                registry.inputs()[key].to_message(publisher.msg_type(), waiting.pop(0))
            )

    return send


def assert_ends_as_the_replay(probe, odometry, aids, imu):
    probe.until(lambda: odometry and ros.stamp_ns(odometry[-1]) == imu.stamp_ns[-1])
    navigator, rows = run([*aids, imu], PARAMETERS)
    assert [ros.stamp_ns(message) for message in odometry] == rows["stamp_ns"].tolist()
    expected = rows["position_ned_m"][-1, [1, 0]]
    assert ros.xyz(odometry[-1].pose.pose.position)[:2] == pytest.approx(expected, abs=1e-6)
    return navigator.status.aids


@pytest.mark.parametrize("executor", ["auto", "standard"])
def test_a_stall_longer_than_the_window_loses_no_aid(probe, ins, executor):
    trip = simulated("drive", "consumer", 11, rate_hz=100, rest_s=4, gnss_rate_hz=5)
    node = ins("node", parameters=PARAMETERS | {"executor": executor})
    odometry = probe.listen("/ins/odometry", Odometry)
    samples, fixes = (
        probe.publisher("/imu/data_raw", Imu),
        [f for f in trip.fixes if 5 < seconds(f) < 10],
    )
    receiver = sender(probe.publisher("/gnss/fix", NavSatFix), "gnss", fixes)
    probe.send(samples, pick(trip.imu, slice(0, 500)))
    probe.send(samples, pick(trip.imu, slice(500, 600)), receiver, burst=50)
    node.send_signal(signal.SIGSTOP)
    probe.send(samples, pick(trip.imu, slice(600, 1000)), receiver, wait=False)
    node.send_signal(signal.SIGCONT)
    probe.until(lambda: probe.status.get("gnss_position.received") == str(len(fixes)))
    probe.until(lambda: probe.status["samples_read"] == "1000")
    assert probe.send(samples, pick(trip.imu, slice(1000, None)))["gnss_position.ignored"] == "0"
    assert_ends_as_the_replay(probe, odometry, fixes, trip.imu)


def test_a_flood_is_thinned_and_counted_as_in_the_replay(probe, ins):
    trip = simulated("drive", "consumer", 7, rate_hz=50, rest_s=4, wheel_rate_hz=50)
    flood = [
        dataclasses.replace(speed, stamp_ns=speed.stamp_ns + i * SECOND // 2000)
        for speed in trip.speeds
        if 5 < seconds(speed) < 6
        for i in range(40)
    ]
    ins("node", parameters=PARAMETERS)
    odometry, samples = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    wheels = sender(probe.publisher("/wheel/odometry", Odometry), "speed", flood)
    probe.send(samples, pick(trip.imu, slice(0, 250)))
    probe.send(samples, pick(trip.imu, slice(250, 310)), wheels, burst=10)
    probe.until(lambda: probe.status["wheel_speed.received"] == str(len(flood)))
    status = probe.send(samples, pick(trip.imu, slice(310, None)))
    expected = assert_ends_as_the_replay(probe, odometry, flood, trip.imu)["wheel_speed"]
    assert int(status["wheel_speed.thinned"]) == expected.thinned > 0.95 * len(flood)


def test_wheels_carry_the_outputs_while_the_imu_is_silent(probe, ins):
    trip = simulated("drive", "consumer", 30, rate_hz=50, rest_s=4, wheel_rate_hz=20)
    ins("node", parameters=PARAMETERS)
    odometry, samples = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    wheels = sender(probe.publisher("/wheel/odometry", Odometry), "speed", trip.speeds)
    probe.send(samples, pick(trip.imu, slice(0, 500)), wheels, burst=50)
    at = 500
    while not odometry or ros.stamp_ns(odometry[-1]) < trip.imu.stamp_ns[575]:
        at += 5
        wheels(trip.imu.stamp_ns[at])
        probe.spin(0.1)
    assert ros.xyz(odometry[-1].twist.twist.linear)[0] > 3  # from 1.6 m/s
    status = probe.send(samples, pick(trip.imu, slice(at, at + 50)), wheels, burst=25)
    probe.until(lambda: ros.stamp_ns(odometry[-1]) == trip.imu.stamp_ns[at + 49])
    assert (np.diff([ros.stamp_ns(message) for message in odometry]) > 0).all()
    assert status["state"] == "navigating"


def test_outputs_go_on_and_ctrl_c_is_clean_during_a_flood_that_it_cannot_follow(probe, ins):
    node = ins("node", parameters=PARAMETERS)
    odometry, samples = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    wheels, imu = probe.publisher("/wheel/odometry", Odometry), simulated("rest", "consumer", 5).imu
    probe.send(samples, pick(imu, slice(0, -10)))
    # With one stamp, each is decoded, which on any machine takes far longer than sending it.
    set_stamp((message := Odometry()).header, imu.stamp_ns[-11])
    data, deadline = serialize_message(message), time.monotonic() + ros.PATIENCE_S

    def flood_until(condition):
        while not condition():
            assert time.monotonic() < deadline
            for _ in range(200):
                wheels.publish(data)
            probe.spin(0.01)

    flood_until(lambda: int(probe.status.get("wheel_speed.received", 0)) > 1000)
    probe.send(samples, pick(imu, slice(-10, None)), wait=False)
    flood_until(lambda: odometry and ros.stamp_ns(odometry[-1]) == imu.stamp_ns[-1])
    assert np.isfinite(ros.xyz(odometry[-1].pose.pose.position)).all()
    node.send_signal(signal.SIGINT)
    flood_until(lambda: node.poll() is not None)
    assert (node.returncode, "Error" in node.output) == (0, False)

"""An IMU without gravity, and a magnetometer with hard iron, through the node."""

import ros_probe as ros

import numpy as np
import pytest
from driving import pick, simulated
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField

from ins_node.cli import main
from ins_node.config.parameter_file import read_parameter_file
from ins_node.intake.messages import set_stamp, set_xyz

QUICK = {"publish.diagnostics.rate": 10}


class Oriented:
    """A publisher that fills in the orientation."""

    def __init__(self, publisher, attitude):
        self.publisher, self.attitude = publisher, attitude

    def publish(self, message):
        q = message.orientation
        q.x, q.y, q.z, q.w = self.attitude.as_quat().tolist()
        self.publisher.publish(message)


def test_gravity_is_put_back_by_the_orientation(probe, ins):
    ins("node", parameters=QUICK | {"imu.gravity_removed": True})
    poses, publisher = (
        probe.listen("/ins/odometry", Odometry),
        probe.publisher("/imu/data_raw", Imu),
    )
    imu = pick(simulated("rest", "consumer", 12, rate_hz=25).imu, np.arange(200))
    imu.accel[:] -= imu.accel.mean(axis=0)
    leaning = Rotation.from_euler("xy", [12, -7], degrees=True)

    class Absent:
        def publish(self, message):
            message.orientation_covariance[0] = -1.0
            publisher.publish(message)

    status = probe.send(Absent(), pick(imu, slice(0, 20)))
    assert "without an orientation" in status["message"]
    probe.send(Oriented(publisher, leaning), pick(imu, slice(20, None)))
    probe.until(lambda: poses)
    found = ros.rotation(poses[-1].pose.pose.orientation).as_euler("xyz", degrees=True)
    assert found[:2] == pytest.approx([12, -7], abs=0.2)


def test_hard_iron_is_learnt_live(probe, ins):
    ins("node", parameters=QUICK | {"magnetometer.enabled": True, "magnetometer.declination": 0.0})
    poses, samples = probe.listen("/ins/odometry", Odometry), probe.publisher("/imu/data_raw", Imu)
    compass, message = probe.publisher("/imu/mag", MagneticField), MagneticField()
    trip = simulated("turning", "consumer", 30, rate_hz=25)
    headings_deg = dict(zip(trip.truth.stamp_ns.tolist(), trip.truth.heading_deg))

    def with_each(at_ns):
        facing = Rotation.from_euler("z", 90 - headings_deg[at_ns], degrees=True)
        set_stamp(message.header, at_ns)
        field = facing.inv().apply([0, 21e-6, -44e-6]) + [12e-6, -9e-6, 5e-6]
        set_xyz(message.magnetic_field, field)
        compass.publish(message)

    probe.send(samples, trip.imu, with_each, burst=50)
    probe.until(lambda: poses and ros.stamp_ns(poses[-1]) > trip.imu.stamp_ns[-25])
    yaw_deg = ros.rotation(poses[-1].pose.pose.orientation).as_euler("xyz", degrees=True)[2]
    assert abs((90 - yaw_deg - headings_deg[ros.stamp_ns(poses[-1])] + 180) % 360 - 180) < 3
    assert "hard_iron" in probe.until(lambda: probe.status.get("warning.magnetometer_hard_iron"))


def test_a_simulation_is_played_with_its_orientation_and_its_further_aids(probe, ins, tmp_path):
    words = "simulate rest --duration 8 --rate 25 --aid mag=5 --aid poses=5 --aid depth_2"
    words += " --gnss-rate 0 --wheel-rate 0 --set imu.gravity_removed=true"
    assert main([*words.split(), "--out", str(tmp_path / "sim")]) == 0
    ins("node", parameters=QUICK | read_parameter_file(tmp_path / "sim/params.yaml"))
    probe.until(lambda: probe.status)
    flags = ("mag", "poses", "depth-2")
    tables = [word for flag in flags for word in (f"--{flag}", tmp_path / f"sim/{flag}.csv")]
    ins("play", tmp_path / "sim/imu.csv", *tables, "--rate", 4)
    for name in ("magnetometer", "poses", "depth_2"):
        probe.until(lambda key=f"{name}.used": int(probe.status.get(key, 0)) > 5)
    assert probe.status["samples_dropped"] == "0"

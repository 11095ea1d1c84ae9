"""learnt.yaml, as rclpy reads it."""

import dataclasses

import ros_probe  # noqa: F401

import pytest
from driving import live, mounted, simulated
from rcl_interfaces.srv import GetParameters
from scipy.spatial.transform import Rotation


@pytest.mark.long
def test_the_node_takes_what_a_replay_learnt(probe, ins, replayed):
    trip = simulated("drive", "industrial", 150, wheel_scale=1.04)
    late = [dataclasses.replace(fix, stamp_ns=fix.stamp_ns + 80_000_000) for fix in trip.fixes]
    imu = mounted(trip.imu, Rotation.from_euler("z", 3, degrees=True))
    measurements = list(live(imu, [*late, *trip.speeds], size=250))
    folder, summary = replayed(measurements, {"vehicle": "wheeled"}, report=False)
    node = ins("node", "--ros-args", "--params-file", folder / "learnt.yaml", "-r", "__node:=car")
    names = ["imu.mount_rpy", "wheel.scale", "gnss.delay"]
    answer = probe.call("/car/get_parameters", GetParameters, GetParameters.Request(names=names))
    mounting, scale, delay = answer.values
    found = [list(mounting.double_array_value), scale.double_value, delay.double_value]
    assert dict(zip(names, found)) == summary["learnt"]
    assert "[WARN]" not in node.output

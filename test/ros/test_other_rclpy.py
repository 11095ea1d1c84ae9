"""The node on an rclpy that lacks a private or an experimental name."""

import os
from pathlib import Path

import ros_probe  # noqa: F401  (it skips this file where there is no ROS)

import pytest
from driving import seconds, simulated
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix
from test_order import PARAMETERS, assert_ends_as_the_replay, sender

from ins_node.ros.message_types import is_installed

# rclpy needs its own names, so the name is changed in our source, which comes to the same.
RENAMING = """
from ins_node.environment import extras
extras.use()
import inspect
from ins_node.ros import {0} as module
exec(inspect.getsource(module).replace("{1}", "{1}_is_gone"), vars(module))
"""


@pytest.mark.parametrize(
    ("module", "name", "said"),
    [
        ("inputs", "subscription.handle", "takes them one at a time"),
        ("inputs", "take_message", "takes them one at a time"),
        ("spin", "rclpy.experimental", "on the SingleThreadedExecutor"),
        ("spin", "import EventsExecutor", "on the SingleThreadedExecutor"),
    ],
)
def test_it_gives_the_same_result_without_the_name(
    probe, ins, tmp_path, monkeypatch, module, name, said
):
    (tmp_path / "sitecustomize.py").write_text(RENAMING.format(module, name))
    # Under colcon it would else find a copy of the package, whose code has not been compiled.
    for folder in (Path(__file__).parents[2], tmp_path):
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    trip = simulated("drive", "consumer", 8, rest_s=4, gnss_rate_hz=5)
    fixes = [fix for fix in trip.fixes if 5 < seconds(fix) < 7]
    node, odometry = ins("node", parameters=PARAMETERS), probe.listen("/ins/odometry", Odometry)
    samples = probe.publisher("/imu/data_raw", Imu)
    receiver = sender(probe.publisher("/gnss/fix", NavSatFix), "gnss", fixes)
    probe.send(samples, trip.imu, receiver, burst=20)
    assert_ends_as_the_replay(probe, odometry, fixes, trip.imu)
    assert node.output.count(said) == 1


def test_it_knows_which_types_are_installed():
    assert is_installed("nav_msgs/msg/Odometry")
    assert not is_installed("nav_msgs/msg/Nothing")
    assert not is_installed("no_msgs/msg/Odometry")

"""The same scenarios under launch_testing, with the node started by the shipped launch file."""

import os
import tempfile
import unittest
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

pytest.importorskip("launch_testing", reason="launch_testing is not installed")

import ros_probe

import launch_testing.actions
import launch_testing.asserts
import ros_scenarios
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

LAUNCH_FILE = Path(__file__).parents[2] / "launch/ins.launch.py"
HELD = ExitStack()


@pytest.mark.launch_test
def generate_test_description():
    os.environ.update(HELD.enter_context(ros_probe.private_domain()))
    file = Path(HELD.enter_context(tempfile.TemporaryDirectory()), "robot.yaml")
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": ros_scenarios.PARAMETERS}}))
    arguments = {"params_file": str(file), "namespace": "robot", "imu_topic": "sensors/imu"}
    source = PythonLaunchDescriptionSource(str(LAUNCH_FILE))
    return LaunchDescription(
        [
            IncludeLaunchDescription(source, launch_arguments=arguments.items()),
            launch_testing.actions.ReadyToTest(),
        ]
    )


class TestRunning(unittest.TestCase):
    def test_scenarios(self):
        for scenario in ros_scenarios.ALL:
            with ros_probe.Probe() as probe:
                scenario(probe, "/robot", "sensors/imu")


@launch_testing.post_shutdown_test()
class TestStopped(unittest.TestCase):
    def test_exits_cleanly(self, proc_info):
        HELD.close()
        launch_testing.asserts.assertExitCodes(proc_info)

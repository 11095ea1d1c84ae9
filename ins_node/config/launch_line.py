"""The launch file's names for topics, and the command that starts it."""

from __future__ import annotations

import shlex
from collections.abc import Mapping

from ins_node.aids import registry
from ins_node.intake.messages import IMU_TOPIC

# By the key of each input: its launch argument, and the node's own name for its topic
TOPIC_ARGUMENTS = {"imu": ("imu_topic", IMU_TOPIC)} | {
    key: (given.launch_argument or f"{key}_topic", given.topic)
    for key, given in registry.inputs().items()
}


def launch_line(arguments: Mapping[str, str]) -> str:
    words = (f"{name}:={value}" for name, value in arguments.items())
    return shlex.join(["ros2", "launch", "ins_node", "ins.launch.py", *words])

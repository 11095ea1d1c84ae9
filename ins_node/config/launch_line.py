"""The launch file's names for topics, its parameters, and the command that starts it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import Any

from ins_node.aids import registry
from ins_node.config.parameter_file import read_parameter_file
from ins_node.config.parameters import Config
from ins_node.config.presets import config_file
from ins_node.errors import InsError
from ins_node.intake.messages import IMU_TOPIC

# By the key of each input: its launch argument, and the node's own name for its topic
TOPIC_ARGUMENTS = {"imu": ("imu_topic", IMU_TOPIC)} | {
    key: (given.launch_argument or f"{key}_topic", given.topic)
    for key, given in registry.inputs().items()
}
DEFAULT_PRESET = "mems_robot"
RESUME_VARIABLE = "INS_NODE_RESUME"  # in which replay.launch.py asks the node to start its bag

MEMORY_ADVICE = (
    "memory.file keeps map, odom, the pose and the calibration through a restart. Each robot needs "
    "a file of its own, in a folder that it can write."
)


def usual_memory_file(arguments: Mapping[str, str]) -> str | None:
    """By the launch arguments. A simulator puts its robot back, so it gets none."""
    if arguments.get("use_sim_time") == "true":
        return None
    words = re.findall(r"\w+", arguments.get("namespace", ""))
    return f"~/.ros/{'_'.join([*words, 'ins_memory'])}.json"


def foreseen_parameters(params_file: str) -> dict[str, Any]:
    """What the node will read from that launch argument. It reports a faulty file itself."""
    try:
        parameters = read_parameter_file(config_file(params_file)) if params_file else {}
        Config.from_parameters(parameters)
    except InsError:
        return {}
    return parameters


def launch_line(arguments: Mapping[str, str]) -> str:
    words = (f"{name}:={value}" for name, value in arguments.items())
    return shlex.join(["ros2", "launch", "ins_node", "ins.launch.py", *words])

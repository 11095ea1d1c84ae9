"""Checks of the installation. They must run where numpy or ROS cannot be imported."""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import os
import platform

from ins_node._compiled import code_cache, why_no_numba
from ins_node.aids import registry
from ins_node.doctor.advice import NOTE, OK, PROBLEM, Advice
from ins_node.environment import extras
from ins_node.environment.code_cache import describe_damage

_NEEDED = ("numpy", "yaml", "transforms3d")
_NEEDED_OF_ROS = ("sensor_msgs.msg", "nav_msgs.msg", "diagnostic_msgs.msg", "tf2_msgs.msg")
_OPTIONAL_OF_ROS = {
    "robot_localization": "the services fromLL, toLL and datum, whose types it holds",
    "launch_ros": "`ros2 launch`; `ins node` runs without it",
}


def _failure(module: str) -> str | None:
    try:
        importlib.import_module(module)
    except Exception as error:  # a package built for another numpy fails in many ways
        return f"{module} cannot be imported ({error})."
    return None


def check_python(advice: Advice) -> bool:
    """Returns whether the navigator can run."""
    if why := extras.why_transforms3d_fails():
        advice.say(PROBLEM, why)
        return False
    if failures := [failure for module in _NEEDED if (failure := _failure(module))]:
        advice.say(PROBLEM, f"{' '.join(failures)} Run `rosdep install`, as the manual shows.")
        return False
    numpy = importlib.metadata.version("numpy")
    advice.say(OK, f"Python {platform.python_version()}, with numpy {numpy}.")
    for problem in registry.PLUGIN_PROBLEMS:
        advice.say(PROBLEM, problem)
    if why := why_no_numba():
        advice.say(NOTE, f"The node will run as plain Python, because {why}.")
    elif damaged := code_cache().damaged():
        cure = "Run `ins compile`, or the node will run as plain Python while it compiles again."
        advice.say(PROBLEM, f"{describe_damage(damaged)} {cure}")
    elif code_cache().is_complete():
        advice.say(OK, "numba is there, and the numerical code is compiled.")
    else:
        advice.say(NOTE, "The numerical code is not compiled yet. Run `ins compile` once.")
    for package, purpose in extras.PURPOSES.items():
        if not any(importlib.metadata.distributions(name=package)):
            advice.say(NOTE, f"{package} is missing. It is for {purpose}; `ins extras` adds it.")
    return True


def check_ros(advice: Advice) -> bool:
    """Returns whether the node can run."""
    if not importlib.util.find_spec("rclpy"):
        advice.say(NOTE, "ROS 2 is not sourced, so only the commands that work on files can run.")
        return False
    if failures := [
        failure for module in ("rclpy", *_NEEDED_OF_ROS) if (failure := _failure(module))
    ]:
        cure = "Use ROS's own Python and numpy, and run `rosdep install`."
        advice.say(PROBLEM, f"{' '.join(failures)} {cure}")
        return False
    distro, domain = os.environ.get("ROS_DISTRO", ""), os.environ.get("ROS_DOMAIN_ID") or "0"
    advice.say(OK, f"ROS 2 {distro}".strip() + f", in domain {domain}.")
    for package, purpose in _OPTIONAL_OF_ROS.items():
        if not importlib.util.find_spec(package):
            advice.say(NOTE, f"{package} is not installed. It is needed only for {purpose}.")
    return True

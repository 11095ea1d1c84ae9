"""The node on a bag: ros2 launch ins_node replay.launch.py bag:=my_bag rviz:=true

It takes every argument of ins.launch.py too.
"""

from __future__ import annotations

import json
import os
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter

from ins_node.config.launch_line import DEFAULT_PRESET, RESUME_VARIABLE, foreseen_parameters
from ins_node.environment import extras
from ins_node.formats.bag.contents import contents
from ins_node.replay import playback

ARGUMENTS = {
    "bag": (None, "the bag to play"),
    "rate": ("1.0", "times real time"),
    "loop": ("false", "play it again and again"),
    "paused": ("false", "wait for the space bar, or for the service /rosbag2_player/resume"),
    "delay": ("0.0", "seconds from when the node listens until the bag starts"),
    "bag_tf": ("/recorded/tf", "where the bag's /tf goes; on /tf it may clash with the node's"),
}
_PAUSE = "ros2 service call /rosbag2_player/toggle_paused rosbag2_interfaces/srv/TogglePaused"


def _terminal() -> str | None:
    """A job in the background would be stopped if it read from its terminal."""
    try:
        return os.ttyname(0) if os.tcgetpgrp(0) == os.getpgrp() else None
    except OSError:
        return None


def _player(words: list[str]) -> list[Action]:
    """launch gives a process no terminal, so a shell hands it ours for its keys."""
    command, how = ["ros2", "bag", "play", *words], f"run: {_PAUSE}"
    if terminal := _terminal():
        command, how = ["sh", "-c", 'exec "$@" < "$0"', terminal, *command], "press the space bar."
    else:
        command.append("--disable-keyboard-controls")
    return [
        ExecuteProcess(cmd=command, name="player", output="screen"),
        LogInfo(msg=f"To pause or to go on, {how}"),
    ]


def _is_the_node(action: Action) -> bool:
    return isinstance(action, Node) and action.node_package == "ins_node"


def _is_on(context: LaunchContext, name: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(name, default="false")).evaluate(context))


def _prepare(context: LaunchContext) -> list[Action]:
    """Every check comes before any process, since launch leaves those running when it fails."""
    given = dict(context.launch_configurations)
    bag = Path(given["bag"]).expanduser()
    if contents(bag).is_mcap and "rosbag2_storage_mcap" not in get_packages_with_prefixes():
        raise RuntimeError(f"{bag} needs the package rosbag2_storage_mcap, which is missing")
    extras.use()
    plan = playback.plan(bag, given, foreseen_parameters(given.get("params_file", DEFAULT_PRESET)))
    words = [*plan.player_words, *["--loop"] * _is_on(context, "loop"), "--start-paused"]
    context.extend_locals({"player": _player(words)})
    viewed = plan.markers if _is_on(context, "rviz") else ""
    resume = json.dumps({"delay_s": float(given["delay"]), "viewed": viewed})
    return [
        SetEnvironmentVariable(RESUME_VARIABLE, "" if _is_on(context, "paused") else resume),
        *(LogInfo(msg=note) for note in plan.notes),
        *(SetLaunchConfiguration(name, value) for name, value in plan.arguments.items()),
        *(SetParameter(name=name, value=value) for name, value in plan.parameters.items()),
    ]


def generate_launch_description() -> LaunchDescription:
    actions = [
        *(
            DeclareLaunchArgument(name, default_value=default, description=description)
            for name, (default, description) in ARGUMENTS.items()
        ),
        OpaqueFunction(function=_prepare),
        RegisterEventHandler(OnProcessExit(target_action=_is_the_node, on_exit=[Shutdown()])),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(Path(__file__).with_name("ins.launch.py"))),
            launch_arguments=[("use_sim_time", "true")],
        ),
        OpaqueFunction(function=lambda context: context.locals.player),
    ]
    return LaunchDescription([GroupAction(actions)])

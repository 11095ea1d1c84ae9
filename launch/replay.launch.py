"""The node on a bag: ros2 launch ins_node replay.launch.py bag:=my_bag imu_topic:=/imu

It takes every argument of ins.launch.py too.
"""

from __future__ import annotations

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from ins_node.formats.bag.contents import contents


def _check(context: LaunchContext) -> None:
    """Before any process, since launch leaves those running when it fails."""
    bag = Path(LaunchConfiguration("bag").perform(context)).expanduser()
    topics, is_mcap = contents(bag)
    if is_mcap and "rosbag2_storage_mcap" not in get_packages_with_prefixes():
        raise RuntimeError(f"{bag} needs the package rosbag2_storage_mcap, which is missing")
    # Humble would play a recorded /clock beside its own, and time would leap between the two.
    clock = [] if "/clock" in topics else ["--clock"]
    context.extend_locals({"what_to_play": [str(bag), *clock]})


def _player(context: LaunchContext) -> list[Action]:
    timing = ["--rate", LaunchConfiguration("rate"), "--delay", LaunchConfiguration("delay")]
    remap = ["--remap", ["/tf:=", LaunchConfiguration("bag_tf")]]
    command = ["ros2", "bag", "play", *context.locals.what_to_play, *timing, *remap]
    return [ExecuteProcess(cmd=command, output="screen")]


def generate_launch_description() -> LaunchDescription:
    actions = [
        DeclareLaunchArgument("bag", description="the bag to play"),
        DeclareLaunchArgument("rate", default_value="1.0", description="times real time"),
        DeclareLaunchArgument(
            "delay", default_value="5.0", description="seconds for the node to start"
        ),
        DeclareLaunchArgument(
            "bag_tf",
            default_value="/recorded/tf",
            description="where the bag's /tf goes; on /tf it may clash with the node's",
        ),
        OpaqueFunction(function=_check),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(Path(__file__).with_name("ins.launch.py"))),
            launch_arguments=[("use_sim_time", "true")],
        ),
        OpaqueFunction(function=_player),
    ]
    return LaunchDescription([GroupAction(actions)])

"""The node on a bag: ros2 launch ins_node replay.launch.py bag:=my_bag imu_topic:=/imu

It takes every argument of ins.launch.py too.
"""

from __future__ import annotations

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration


def generate_launch_description() -> LaunchDescription:
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock"]
    timing = ["--rate", LaunchConfiguration("rate"), "--delay", LaunchConfiguration("delay")]
    return LaunchDescription(
        [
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
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name("ins.launch.py"))),
                launch_arguments=[("use_sim_time", "true")],
            ),
            ExecuteProcess(
                cmd=[*play, *timing, "--remap", ["/tf:=", LaunchConfiguration("bag_tf")]],
                output="screen",
            ),
        ]
    )

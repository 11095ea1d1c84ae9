"""Starts another launch file once ins/ready is true.

ros2 launch ins_node when_ready.launch.py then:=/path/to/mission.launch.py
"""

from __future__ import annotations

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.events.process import ProcessExited
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def _waiter(context: LaunchContext) -> list[Action]:
    then = Path(LaunchConfiguration("then").perform(context)).expanduser().absolute()
    if not then.is_file():  # now, and not when the robot is about to set off
        raise FileNotFoundError(f"then: there is no file {then}")

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if event.returncode != 0 or context.is_shutdown:
            return []
        return [IncludeLaunchDescription(AnyLaunchDescriptionSource(str(then)))]

    return [
        Node(
            package="ins_node",
            executable="ins",
            arguments=["wait"],
            namespace=LaunchConfiguration("namespace").perform(context),
            output="screen",
            on_exit=on_exit,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("then", description="the launch file to start"),
            DeclareLaunchArgument("namespace", default_value="", description="that of ins_node"),
            OpaqueFunction(function=_waiter),
        ]
    )

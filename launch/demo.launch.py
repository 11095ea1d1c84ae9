"""The simulated drive, on this machine alone: ros2 launch ins_node demo.launch.py rviz:=true"""

from __future__ import annotations

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ins_node.ros.loopback import loopback_environment

HERE = Path(__file__).parent


def _player(context: LaunchContext) -> list[Node]:
    # With rviz open, leave the result on its screen.
    with_rviz = IfCondition(LaunchConfiguration("rviz", default="false")).evaluate(context)
    rate, out = LaunchConfiguration("rate"), LaunchConfiguration("out")
    return [
        Node(
            package="ins_node",
            executable="ins",
            arguments=["demo", "--no-node", "--rate", rate, "--out", out, *["--rviz"] * with_rviz],
            output="screen",
            on_exit=None if with_rviz else [Shutdown()],
        )
    ]


def generate_launch_description() -> LaunchDescription:
    actions = [
        DeclareLaunchArgument("rate", default_value="10", description="times real time"),
        DeclareLaunchArgument("out", default_value="out/demo", description="for the plot"),
        *(SetEnvironmentVariable(*variable) for variable in loopback_environment().items()),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(HERE / "ins.launch.py")),
            launch_arguments=[("params_file", str(HERE.parent / "config/demo.yaml"))],
        ),
        OpaqueFunction(function=_player),
    ]
    return LaunchDescription([GroupAction(actions)])

"""The node on a robot: ros2 launch ins_node ins.launch.py imu_topic:=/imu"""

from __future__ import annotations

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ins_node.aids import registry

CONFIG = Path(__file__).parent.parent / "config"
TOPICS = {
    "imu_topic": ("imu/data_raw", "sensor_msgs/Imu, raw and with gravity"),
} | {
    given.launch_argument or f"{key}_topic": (given.topic, f"{given.message_type}, if there is one")
    for key, given in registry.inputs().items()
}
ARGUMENTS = {
    "params_file": (str(CONFIG / "mems_robot.yaml"), "the node's parameter file"),
    "namespace": ("", "the namespace of the node and its topics"),
    "use_sim_time": ("false", "follow /clock"),
    "rviz": ("false", "start rviz2 too"),
    **TOPICS,
}


def generate_launch_description() -> LaunchDescription:
    namespace = LaunchConfiguration("namespace")
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in ARGUMENTS.items()
            ),
            Node(
                package="ins_node",
                executable="ins",
                arguments=["node"],
                name="ins_node",
                namespace=namespace,
                parameters=[LaunchConfiguration("params_file"), clock],
                remappings=[(own, LaunchConfiguration(name)) for name, (own, _) in TOPICS.items()],
                output="screen",
            ),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(CONFIG / "ins.rviz")],
                namespace=namespace,
                parameters=[clock],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )

"""The node on a robot: ros2 launch ins_node ins.launch.py imu_topic:=/imu"""

from __future__ import annotations

import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ins_node.aids import registry
from ins_node.config import rviz_view
from ins_node.config.launch_line import DEFAULT_PRESET, TOPIC_ARGUMENTS, foreseen_parameters
from ins_node.config.parameters import Config
from ins_node.config.presets import config_file

CONFIG = Path(__file__).parent.parent / "config"
TYPES = {"imu": "sensor_msgs/msg/Imu, raw and with gravity"} | {
    key: f"{' or '.join(given.readers)}, if there is one"
    for key, given in registry.inputs().items()
}
ARGUMENTS = {
    "params_file": (
        str(CONFIG / f"{DEFAULT_PRESET}.yaml"),
        "the node's parameter file, or a preset's name",
    ),
    "namespace": ("", "the namespace of the node and its topics"),
    "namespace_tf": ("false", "put /tf and /tf_static in that namespace too, as Nav2 does"),
    "use_sim_time": ("", "follow /clock; when empty, the parameter file decides"),
    "rviz": ("false", "start rviz2 too"),
} | {argument: (topic, TYPES[key]) for key, (argument, topic) in TOPIC_ARGUMENTS.items()}


def _view(params_file: str) -> Path:
    """An adapted copy goes among this launch's logs."""
    shipped = yaml.safe_load((CONFIG / "ins.rviz").read_text())
    view = rviz_view.adapted(shipped, Config.from_parameters(foreseen_parameters(params_file)))
    if view == shipped:
        return CONFIG / "ins.rviz"
    with tempfile.NamedTemporaryFile(
        "w", dir=launch_config.log_dir, suffix=".rviz", delete=False
    ) as file:
        yaml.safe_dump(view, file)
    return Path(file.name)


def _nodes(context: LaunchContext) -> list[Node]:
    """Every check comes before any process, since launch leaves those running when it fails."""
    value = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}

    def is_on(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    files = [config_file(value["params_file"])] if value["params_file"] else []
    if files and not files[0].is_file():
        raise FileNotFoundError(f"params_file: there is no file {files[0].absolute()}")
    clock = [{"use_sim_time": is_on("use_sim_time")}] if value["use_sim_time"] else []
    tf = [("/tf", "tf"), ("/tf_static", "tf_static")] if is_on("namespace_tf") else []
    nodes = [
        Node(
            package="ins_node",
            executable="ins",
            arguments=["node"],
            name="ins_node",
            namespace=value["namespace"],
            parameters=[*files, *clock],
            remappings=[(own, value[name]) for name, own in TOPIC_ARGUMENTS.values()] + tf,
            output="screen",
        )
    ]
    if is_on("rviz"):
        try:
            get_package_prefix("rviz2")
        except PackageNotFoundError:
            raise RuntimeError("rviz:=true needs the package rviz2, which is missing") from None
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(_view(value["params_file"]))],
                namespace=value["namespace"],
                parameters=clock,
                remappings=tf,
            )
        )
    return nodes


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    # In a group, so that a neighbour with a params_file of its own does not get our default.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=_nodes)])])

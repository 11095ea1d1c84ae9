"""Reads the node's parameters through the schema, and declares them with their descriptions."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from ins_node.config import own_names, schema
from ins_node.config.parameter_file import ParameterFile, is_ros_parameter, left_to_others
from ins_node.config.parameters import Config
from ins_node.errors import InsError


def _descriptor(parameter: schema.Parameter) -> Any:
    descriptor = ParameterDescriptor(
        description=parameter.description,
        additional_constraints=parameter.allowed,
        read_only=True,
        dynamic_typing=parameter.default is None,
    )
    if parameter.bounds is not None:
        low, high = parameter.bounds
        if parameter.kind == "integer":
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        elif parameter.kind == "number":
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
    return descriptor


def _unset_if_null(name: str, value: Any) -> Any:
    """`ros2 param dump` writes null for an unset parameter, and ROS reads that back as text."""
    parameter = own_names.parameters().get(name)
    optional = parameter is not None and parameter.default is None
    return None if optional and isinstance(value, str) and value in ("null", "~") else value


def files_in(ros_args: Sequence[str]) -> list[ParameterFile]:
    """ROS reads these itself, but does not say which section a parameter came from."""
    files = []
    for flag, path in itertools.pairwise(ros_args):
        if flag == "--params-file":
            with suppress(InsError):  # whether it is fit to use is for ROS to say
                files.append(ParameterFile(Path(path)))
    return files


def declare(node: Any, from_command_line: Mapping[str, Any], ros_args: Sequence[str]) -> Config:
    """For a node that declared its overrides by itself, so that misspelt ones can be seen."""
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not is_ros_parameter(name)
    }
    foreign: set[str] = set()
    for file in files_in(ros_args):
        foreign |= file.foreign_names(node.get_fully_qualified_name())
        if why := file.why_unused(node.get_fully_qualified_name()):
            node.get_logger().warning(why)
    if foreign:
        node.get_logger().warning(left_to_others(foreign))
    ours = {name: _unset_if_null(name, v) for name, v in given.items() if name not in foreign}
    config = Config.from_parameters({**ours, **from_command_line})
    for name in given:
        node.undeclare_parameter(name)
    in_force = config.parameters()
    for name, parameter, _ in schema.walk(config):
        node.declare_parameter(name, in_force[name], _descriptor(parameter), ignore_override=True)
    return config


def describe(config: Config) -> str:
    """The parameters in force, those that were set first."""
    defaults = {name: value for name, _, value in schema.walk(Config())}
    changed = {name for name, _, value in schema.walk(config) if value != defaults[name]}
    in_force = config.parameters()
    chosen = ", ".join(f"{name}={value}" for name, value in in_force.items() if name in changed)
    rest = ", ".join(
        f"{name}={value}"
        for name, value in in_force.items()
        if name not in changed and value is not None and not name.startswith(("publish", "frames"))
    )
    return f"Parameters set: {chosen or 'none'}. By default: {rest}."

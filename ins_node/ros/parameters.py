"""Reads the node's parameters through the schema, and declares them with their descriptions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from ins_node.config import schema
from ins_node.config.parameter_file import is_ros_parameter
from ins_node.config.parameters import Config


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


def declare(node: Any, from_command_line: Mapping[str, Any]) -> Config:
    """For a node that declared its overrides by itself, so that misspelt ones can be seen."""
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not is_ros_parameter(name)
    }
    config = Config.from_parameters({**given, **from_command_line})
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

"""Reads the node's parameters through the schema, and declares them with their descriptions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from ins_node.config import own_names, run_time, schema
from ins_node.config.parameter_file import ParameterFile, is_ros_parameter, left_to_others
from ins_node.config.parameters import Config, beyond_defaults
from ins_node.errors import InsError


def _descriptor(parameter: schema.Parameter, settable: bool) -> Any:
    descriptor = ParameterDescriptor(
        description=parameter.description,
        additional_constraints=parameter.allowed,
        read_only=not settable,
        dynamic_typing=settable or parameter.default is None,  # so that 2 serves for 2.0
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
        descriptor = _descriptor(parameter, run_time.is_settable(name))
        node.declare_parameter(name, in_force[name], descriptor, ignore_override=True)
    return config


class Orders:
    """Parameters that are set while the node runs. `config` is always the one in force."""

    def __init__(self, node: Any, config: Config, obey: Callable[[Config], None]) -> None:
        self.config, self._obey, self._logger = config, obey, node.get_logger()
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        ours = [each for each in parameters if not is_ros_parameter(each.name)]
        try:
            for unset in (each for each in ours if each.value is None):
                raise InsError(f"{unset.name} cannot be deleted. To unset it, give the word null.")
            values = {each.name: _unset_if_null(each.name, each.value) for each in ours}
            self.config = run_time.changed(self.config, values)
        except InsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if values:
            self._obey(self.config)
            self._logger.info(f"Set {', '.join(f'{n}={v}' for n, v in values.items())}.")
        return SetParametersResult(successful=True)


def describe(config: Config) -> str:
    """The parameters in force, those that were set first."""
    changed, in_force = beyond_defaults(config), config.parameters()
    chosen = ", ".join(f"{name}={value}" for name, value in in_force.items() if name in changed)
    rest = ", ".join(
        f"{name}={value}"
        for name, value in in_force.items()
        if name not in changed and value is not None and not name.startswith(("publish", "frames"))
    )
    return f"Parameters set: {chosen or 'none'}. By default: {rest}."

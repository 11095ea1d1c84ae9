"""The parameters that can be set while the node runs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ins_node.aids import registry
from ins_node.config import schema
from ins_node.config.parameters import Config
from ins_node.errors import InsError

_OF_AN_AID = re.compile(r"enabled|min_status|(\w+_)?(sigma|drift)")
_PRIORS = ("offset_sigma",)  # of error states, which have their estimates by now
_OTHERS = re.compile(r"require\.\w+|publish\.(\w+\.rate|predict|spread)|imu\.(gyro|accel)_noise")


def is_settable(name: str) -> bool:
    group, _, own = name.partition(".")
    if any(module.name == group for module in registry.modules()):
        return bool(_OF_AN_AID.fullmatch(own)) and own not in _PRIORS
    return bool(_OTHERS.fullmatch(name))


def changed(config: Config, values: Mapping[str, Any]) -> Config:
    """Raises InsError, naming the parameter, as at the start."""
    new = schema.updated(config, values)
    for name in values:
        if not is_settable(name):
            raise InsError(f"{name} cannot be set while the node runs. Restart it with that.")
    return new

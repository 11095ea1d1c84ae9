"""Inertial navigation for ROS 2. docs/api.md lists what is public."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ins_node.config.parameters import Config
    from ins_node.errors import InsError
    from ins_node.navigator.core import Navigator
    from ins_node.navigator.smoothing.smoother import Smoother
    from ins_node.replay.in_memory import navigate

__version__ = "0.1.0"
__all__ = ["Config", "InsError", "Navigator", "Smoother", "navigate"]
_HOMES = {
    "Config": "config.parameters",
    "InsError": "errors",
    "Navigator": "navigator.core",
    "Smoother": "navigator.smoothing.smoother",
    "navigate": "replay.in_memory",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `ins --help` does not wait for numpy and numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ins_node' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ins_node.{_HOMES[name]}"), name)

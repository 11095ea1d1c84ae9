"""rclpy's message classes by name."""

from __future__ import annotations

import importlib
from functools import cache
from typing import Any


@cache
def message_class(message_type: str) -> Any:
    """From a name such as sensor_msgs/msg/Imu."""
    package, _, name = message_type.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


@cache
def is_installed(message_type: str) -> bool:
    """The drivers' own types are optional."""
    try:
        message_class(message_type).__import_type_support__()
    except (ImportError, AttributeError):
        return False
    return True

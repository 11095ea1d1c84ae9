"""rclpy's message classes by name."""

from __future__ import annotations

import importlib
from functools import cache
from typing import Any

from rclpy.serialization import serialize_message


@cache
def message_class(message_type: str) -> Any:
    """From a name such as sensor_msgs/msg/Imu."""
    package, _, name = message_type.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


@cache
def is_installed(message_type: str) -> bool:
    """The drivers' own types are optional."""
    try:
        serialize_message(message_class(message_type)())  # which needs its compiled part too
    except Exception:  # rosidl's own errors share no base class
        return False
    return True

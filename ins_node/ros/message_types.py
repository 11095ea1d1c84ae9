"""rclpy's message classes by name."""

from __future__ import annotations

import importlib
from typing import Any


def message_class(message_type: str) -> Any:
    """From a name such as sensor_msgs/msg/Imu."""
    package, _, name = message_type.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)

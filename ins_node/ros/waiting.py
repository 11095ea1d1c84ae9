"""The other side of ins/ready, for scripts and launch files."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import rclpy
from std_msgs.msg import Bool

from ins_node.errors import InsError
from ins_node.formats.messages.outputs import READY_TOPIC
from ins_node.ros import qos
from ins_node.ros.spin import ros_node

_SLICE_S = 0.1  # Ctrl-C is seen between two


def wait_until_ready(timeout_s: float | None, ros_args: Sequence[str]) -> None:
    with ros_node("ins_wait", ros_args) as node:
        heard: list[bool] = []
        node.create_subscription(Bool, READY_TOPIC, lambda m: heard.append(m.data), qos.LATCHED)
        deadline = time.monotonic() + (timeout_s or math.inf)
        while not any(heard[-1:]):
            if time.monotonic() > deadline:
                topic = node.resolve_topic_name(READY_TOPIC)
                why = "is false: not_ready in /diagnostics says why" if heard else "is not heard"
                raise InsError(f"After {timeout_s:g} s, {topic} {why}.")
            rclpy.spin_once(node, timeout_sec=_SLICE_S)

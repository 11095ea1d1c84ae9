"""The node's output topics."""

from __future__ import annotations

import time
from typing import Any

from rclpy.serialization import deserialize_message

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.formats.messages.outputs import TOPICS, Outputs, enabled_outputs
from ins_node.ros import qos
from ins_node.ros.echoes import Echoes
from ins_node.ros.message_types import message_class

_RECOUNT_S = 0.05  # asking for subscribers costs as much as a message; a new one waits this long
_PAUSE_S = 0.5  # longer than any IMU's interval


class Publishers:
    def __init__(self, node: Any, config: Config) -> None:
        self._publishers = {
            key: node.create_publisher(
                message_class(TOPICS[key].message_type),
                TOPICS[key].name,
                qos.LATCHED if TOPICS[key].latched else qos.OUTPUT,
            )
            for key in enabled_outputs(config)
        }
        self._raw = config.raw_messages
        self.echoes = {"tf": Echoes(), "tf_static": Echoes()}
        self.outputs = Outputs(config, self._send)
        self.active = False  # else it follows the solutions, and sends nothing
        self._recount_at = 0.0
        self._heard = list(self._publishers)

    def publish(self, rows: Array) -> None:
        if (now := time.monotonic()) >= self._recount_at:
            self._recount_at = now + _RECOUNT_S
            heard = [key for key, each in self._publishers.items() if each.get_subscription_count()]
            if heard != self._heard:
                self._heard = heard
                self.outputs.want(heard)
        self.outputs.add(rows)

    def poll(self) -> None:
        if self.active and time.monotonic() > self._recount_at + _PAUSE_S:
            self.outputs.finish_path()

    def _send(self, key: str, stamp_ns: int, message: bytes) -> None:
        if not self.active:
            return
        if key in self.echoes:
            self.echoes[key].sent(message)
        publisher = self._publishers[key]
        publisher.publish(
            message if self._raw else deserialize_message(message, publisher.msg_type)
        )

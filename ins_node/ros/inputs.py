"""A subscription that hears both reliable and best-effort publishers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.qos import ReliabilityPolicy

from ins_node.ros import qos


class Input:
    """A reliable subscription loses nothing, but hears no best-effort publisher. So it follows."""

    def __init__(
        self,
        node: Any,
        message_class: Any,
        topic: str,
        callback: Callable[[Any], None],
        *,
        depth: int,
        reliability: str = "auto",
        raw: bool = False,
    ) -> None:
        self._node, self._reliability = node, reliability
        self.topic: str = node.resolve_topic_name(topic)
        self._subscribe: Callable[[bool], Any] = lambda reliable: node.create_subscription(
            message_class, topic, callback, qos.sensor(depth, reliable), raw=raw
        )
        self.reliable = reliability != "best_effort"
        if reliability == "auto" and self.has_best_effort_publisher():
            self.reliable = False
        self._subscription = self._subscribe(self.reliable)

    def has_best_effort_publisher(self) -> bool:
        return any(
            publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            for publisher in self._node.get_publishers_info_by_topic(self.topic)
        )

    def follow_publishers(self) -> None:
        if self._reliability == "auto" and self.reliable and self.has_best_effort_publisher():
            self._node.destroy_subscription(self._subscription)
            self._subscription, self.reliable = self._subscribe(False), False

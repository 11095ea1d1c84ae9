"""A subscription that follows its publishers, in their type and their quality of service."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from ins_node.intake.messages import not_installed, wrong_type
from ins_node.ros import qos
from ins_node.ros.message_types import is_installed, message_class

_CANNOT_TAKE = (
    "This rclpy cannot be asked for the messages that are waiting ({}). The node takes them one at "
    "a time, so it is slower to catch up after a stall, and cannot tell when it falls behind."
)


class Input:
    """A reliable subscription loses nothing, but hears no best-effort publisher. And DDS lets a
    node know a topic by only one type at a time.
    """

    def __init__(
        self,
        node: Any,
        topic: str,
        callbacks: Mapping[str, Callable[[list[Any]], None]],
        on_arrival: Callable[[Input], None],
        *,
        depth: int,
        reliability: str = "auto",
        raw: bool = False,
        on_demand: bool = False,
        latched_types: Collection[str] = (),
    ) -> None:
        """`callbacks` has one for each message type, the usual one first. They get the messages
        when `deliver` is called, and `on_arrival` is told when there is one to deliver.

        `on_demand` waits for a publisher, since even an idle subscription costs the executor time.
        In `latched_types`, it asks for the last message of publishers that keep it.
        """
        self._on_demand, self._on_arrival = on_demand, on_arrival
        self._latched_types, self._latched = latched_types, False
        self._in_hand: list[Any] = []
        self._can_take = True
        self._node, self._name, self._callbacks = node, topic, callbacks
        self._depth, self._reliability, self._raw = depth, reliability, raw
        self.topic: str = node.resolve_topic_name(topic)
        self.reliable, self._type = reliability != "best_effort", next(iter(callbacks))
        self.has_best_effort_publisher = False
        self.unheard: str | None = None  # why a publisher that is there now cannot be heard
        self.publishers: list[str] = []  # their nodes' names
        self._subscription: Any = None
        self.follow_publishers()

    def follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.publishers = sorted({publisher.node_name for publisher in publishers})
        types = {publisher.topic_type for publisher in publishers}
        before = self._type, self.reliable, self._latched
        usable = [each for each in self._callbacks if each in types and is_installed(each)]
        if self._type not in types:
            self._type = next(iter(usable), self._type)
        self.unheard = None
        for other in sorted(types - {self._type}):
            if other in self._callbacks and other not in usable:
                self.unheard = not_installed(self.topic, other)
            else:
                taken = [self._type] if other in usable else self._callbacks
                self.unheard = wrong_type(self.topic, other, taken)
        offers = [each.qos_profile for each in publishers if each.topic_type == self._type]
        self.has_best_effort_publisher = any(
            offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers
        )
        if offers:  # a subscriber that asks for the last message hears no other kind of publisher
            self._latched = self._type in self._latched_types and {
                each.durability for each in offers
            } == {DurabilityPolicy.TRANSIENT_LOCAL}
        if self._reliability == "auto" and self.has_best_effort_publisher:
            self.reliable = False
        if self._subscription is not None and before != (self._type, self.reliable, self._latched):
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
            if before[0] != self._type:
                return  # the executor keeps the old type until it has spun again
        if self._type in types and not is_installed(self._type):  # that of another package's aid
            self.unheard = not_installed(self.topic, self._type)
        due = self._type in types or not self._on_demand
        if self._subscription is None and due and is_installed(self._type):
            try:
                self._subscription = self._node.create_subscription(
                    message_class(self._type),
                    self._name,
                    self._receive,
                    qos.sensor(self._depth, self.reliable, self._latched),
                    raw=self._raw,
                )
            except RuntimeError as error:
                self.unheard = f"{self.topic} cannot be subscribed to: {error}"

    def _receive(self, message: Any) -> None:
        self._in_hand.append(message)
        self._on_arrival(self)

    def take(self, most: int) -> int:
        """Take up to `most` messages from DDS, ahead of the executor. Returns how many.

        rclpy has no public way to do that. Without its private one, the executor brings them all.
        """
        if (subscription := self._subscription) is None or not self._can_take:
            return 0
        try:
            with (handle := subscription.handle):
                for count in range(most):
                    if (taken := handle.take_message(subscription.msg_type, self._raw)) is None:
                        return count
                    self._in_hand.append(taken[0])
        except (AttributeError, TypeError) as error:
            self._can_take = False
            self._node.get_logger().warning(_CANNOT_TAKE.format(error), once=True)
            return 0
        return most

    def deliver(self) -> None:
        if self._in_hand:
            messages, self._in_hand = self._in_hand, []
            self._callbacks[self._type](messages)

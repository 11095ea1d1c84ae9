"""Turns one aid's messages into measurements, by the conventions of their driver."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

from ins_node.aids.drivers.reader import Reader, message_types
from ins_node.formats.messages import cdr, poses
from ins_node.measurements import Aid
from ins_node.navigator.live import LiveNavigator
from ins_node.ros.message_types import message_class


class AidFeed:
    def __init__(
        self,
        node: Any,
        key: str,
        topic: str,
        navigator: LiveNavigator,
        now_ns: Callable[[], int | None],
        take: Callable[[Aid], None],
        shared_with: Collection[str],
    ) -> None:
        """`topic` is resolved. `now_ns` gives the present on the IMU's clock, where that is known.

        `shared_with` are the kinds of the other inputs that have the same topic.
        """
        self._key, self._navigator, self._now_ns, self._take = key, navigator, now_ns, take
        self._logger, self._shared_with = node.get_logger(), shared_with
        readers = {kind: Reader(key, topic, kind, navigator.config) for kind in message_types(key)}
        self.callbacks = {
            kind: partial(self._add, reader, kind) for kind, reader in readers.items()
        }
        self.latched_types = [kind for kind, reader in readers.items() if reader.is_latched]
        self._reader: Reader | None = None  # of the latest message
        self._waiting: Callable[[], None] | None = None  # for the IMU's time
        self._stamped_ns: int | None = None
        self._note: str | None = None

    def poll(self) -> str | None:
        """Returns why its messages are not used, if they are not."""
        if self._waiting:
            self._waiting()
        if (reader := self._reader) is None or reader.may_belong_to in self._shared_with:
            return None
        if reader.note and reader.note != self._note:
            self._note = reader.note
            self._logger.info(self._note)
        return reader.refusal

    def _add(self, reader: Reader, message_type: str, several: list[Any]) -> None:
        self._reader, self._waiting, now_ns = reader, None, self._now_ns()
        if reader.awaits_latched and now_ns is None:
            self._waiting = partial(self._add, reader, message_type, several[-1:])
            return
        if not reader.is_stamped:  # only the oldest is known to be of this time
            several, self._stamped_ns = several[: now_ns != self._stamped_ns], now_ns
        kind = message_class(message_type)
        may_thin = hasattr(kind, "header")
        for message in several:
            if isinstance(message, bytes):
                # Decoding costs the most, so it is spared where the message would be thinned.
                if may_thin and self._navigator.thins(self._key, cdr.stamp_ns(message)):
                    continue
                message = poses.unpack(message_type, message) or deserialize_message(message, kind)
            if aid := reader.read(message, now_ns):
                self._take(aid)

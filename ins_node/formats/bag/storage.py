"""What every kind of bag file offers."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol

USED_WHAT_IS_LEFT = " The messages before that were used."


class Channel(NamedTuple):
    topic: str
    message_type: str  # as ROS 2 spells it
    encoding: str  # "cdr" or "ros1", if it can be read


Message = tuple[int, Channel, bytes]  # with its time of arrival in ns


class Storage(Protocol):
    @property
    def counts(self) -> dict[Channel, int]:
        """How many messages each channel has. Those with none are left out."""

    def messages(self, channels: Collection[Channel]) -> Iterator[Message]:
        """In order of arrival."""

    def definition(self, message_type: str) -> str:
        """The text of a type's .msg files, or nothing where the bag does not keep it."""


def channel(topic: str, message_type: str, encoding: str) -> Channel:
    package, name = message_type.partition("/")[0], message_type.rpartition("/")[2]
    return Channel("/" + topic.lstrip("/"), f"{package}/msg/{name}", encoding)

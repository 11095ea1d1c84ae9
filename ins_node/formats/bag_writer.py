"""Writes a ROS 2 bag in MCAP storage, with no ROS installed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

_DEPTH = 100  # messages that a player keeps for a slow subscriber: a second at 100 Hz


def _qos(latched: bool) -> interfaces.Qos:
    unset, durability = interfaces.QosTime(0, 0), interfaces.QosDurability
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1 if latched else _DEPTH,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=durability.TRANSIENT_LOCAL if latched else durability.VOLATILE,
        deadline=unset,
        lifespan=unset,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )


class BagWriter:
    """An open bag, from `write_bag`. A topic's name gains a leading slash if it has none."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, interfaces.Connection] = {}

    def add_topic(self, topic: str, message_type: str, *, latched: bool = False) -> None:
        """`latched` is transient-local, which /tf_static needs to reach a late subscriber."""
        self._connections[topic] = self._writer.add_connection(
            "/" + topic.lstrip("/"),
            message_type,
            typestore=self._types,
            offered_qos_profiles=[_qos(latched)],
        )

    def blank(self, message_type: str) -> Any:
        """A message of zeros to fill in. Arrays of numbers are numpy's; other arrays, lists."""
        fields = self._types.fielddefs[message_type][1]
        return self._types.types[message_type](*(self._zero(*kind) for _, kind in fields))

    def write(self, topic: str, stamp_ns: int, message: Any) -> None:
        """Takes a message from `blank`, or one that is already CDR bytes."""
        connection = self._connections[topic]
        if not isinstance(message, bytes | bytearray | memoryview):
            message = self._types.serialize_cdr(message, connection.msgtype)
        self._writer.write(connection, stamp_ns, message)

    def _zero(self, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self.blank(detail)
        if node == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        (item_node, item), size = detail
        count = size if node == Nodetype.ARRAY else 0
        if item_node == Nodetype.BASE and item[0] != "string":
            return np.zeros(count, "uint8" if item[0] == "char" else item[0])
        return [self._zero(item_node, item) for _ in range(count)]


@contextmanager
def write_bag(folder: Path) -> Iterator[BagWriter]:
    """Creates the bag's folder, which must not exist."""
    # Version 8 keeps QoS in the form that distributions before Jazzy write too.
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        yield BagWriter(writer)

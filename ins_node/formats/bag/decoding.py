"""Serialized messages as values. Only the standard definitions are used, never the bag's own."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ins_node.formats.bag.compression import ZSTD_MAGIC, DamagedError, decompress, require
from ins_node.formats.bag.storage import Channel
from ins_node.formats.messages import imu
from ins_node.intake.messages import frame_name
from ins_node.measurements import ImuBlock

ENCODINGS = ("cdr", "ros1")
TF_TYPE = "tf2_msgs/msg/TFMessage"

ImuKind = tuple[bytes, bool]  # the frame id, and whether the data are marked as absent


@functools.cache
def _typestore(encoding: str) -> Any:
    typesys = require("rosbags.typesys")
    stores = typesys.Stores
    store = typesys.get_typestore(stores.ROS1_NOETIC if encoding == "ros1" else stores.ROS2_HUMBLE)
    if TF_TYPE not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(typesys.get_types_from_msg(definition, TF_TYPE))
    return store


def decode(channel: Channel, payload: bytes) -> Any:
    store = _typestore(channel.encoding)
    deserialize = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
    payload = unpacked(channel, payload)
    try:
        return deserialize(payload, channel.message_type)
    except Exception as error:  # generated code, which fails in many ways on bad bytes
        raise DamagedError from error


def unpack_imu(channel: Channel, payload: bytes) -> tuple[int, ImuKind, bytes]:
    """The stamp, what must be alike within a block, and the doubles, little-endian."""
    is_cdr = channel.encoding == "cdr"
    if is_cdr and not payload.startswith(imu.LITTLE_ENDIAN_CDR):
        message = decode(channel, payload)  # compressed, or big-endian
        store = _typestore("cdr")
        payload = bytes(store.serialize_cdr(message, channel.message_type, little_endian=True))
    if (parts := imu.split(payload, is_cdr)) is None:
        raise DamagedError
    stamp_ns, frame_id, absent, doubles = parts
    return stamp_ns, (frame_id.lstrip(b"/"), absent), doubles


def imu_block(samples: list[tuple[int, int, bytes]], kind: ImuKind) -> ImuBlock:
    """From each sample's stamp, time of arrival and doubles."""
    stamp_ns, receive_ns, doubles = zip(*samples)
    gyro, accel = imu.unpack_doubles(b"".join(doubles))
    return ImuBlock(
        np.array(stamp_ns, np.int64),
        gyro,
        accel,
        frame_name(kind[0].decode(errors="replace")),
        np.array(receive_ns, np.int64),
        kind[1],
    )


def unpacked(channel: Channel, payload: bytes) -> bytes:
    """rosbag2 can compress each message by itself."""
    is_packed = channel.encoding == "cdr" and payload.startswith(ZSTD_MAGIC)
    return decompress(payload, "zstd") if is_packed else payload

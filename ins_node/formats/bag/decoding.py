"""Serialized messages as values. Only the standard definitions are used, never the bag's own."""

from __future__ import annotations

import functools
import struct
from typing import Any

import numpy as np

from ins_node.formats.bag.compression import ZSTD_MAGIC, DamagedError, decompress, require
from ins_node.formats.bag.storage import Channel
from ins_node.intake.messages import frame_name
from ins_node.measurements import ImuBlock

ENCODINGS = ("cdr", "ros1")
TF_TYPE = "tf2_msgs/msg/TFMessage"

# Imu after its header: orientation, angular velocity and acceleration, each with a covariance.
_IMU_DOUBLES = 37
_GYRO, _GYRO_COVARIANCE, _ACCEL, _ACCEL_COVARIANCE = slice(13, 16), 16, slice(25, 28), 28
_MINUS_ONE = struct.pack("<d", -1)
# Both encodings put four bytes before the stamp: CDR's encapsulation, or ROS 1's sequence number.
_HEADER = {"cdr": struct.Struct("<4xiII"), "ros1": struct.Struct("<4xIII")}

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
    payload = _unpacked(channel, payload)
    try:
        return deserialize(payload, channel.message_type)
    except Exception as error:  # generated code, which fails in many ways on bad bytes
        raise DamagedError from error


def unpack_imu(channel: Channel, payload: bytes) -> tuple[int, ImuKind, bytes]:
    """The stamp, what must be alike within a block, and the doubles, little-endian."""
    is_cdr = channel.encoding == "cdr"
    header = _HEADER[channel.encoding]
    if is_cdr and payload[:2] != b"\0\1":
        message = decode(channel, payload)  # compressed, or big-endian
        store = _typestore("cdr")
        payload = bytes(store.serialize_cdr(message, channel.message_type, little_endian=True))
    if len(payload) < header.size:
        raise DamagedError
    seconds, nanoseconds, length = header.unpack_from(payload)
    start = header.size + length
    frame_id = payload[header.size : start - is_cdr]
    if is_cdr:
        start += (4 - start) % 8  # aligned from the end of the encapsulation
    if not 0 <= len(payload) - start - 8 * _IMU_DOUBLES < 8:
        raise DamagedError
    doubles = payload[start : start + 8 * _IMU_DOUBLES]
    absent = doubles.startswith(_MINUS_ONE, 8 * _GYRO_COVARIANCE) or doubles.startswith(
        _MINUS_ONE, 8 * _ACCEL_COVARIANCE
    )
    return seconds * 10**9 + nanoseconds, (frame_id.lstrip(b"/"), absent), doubles


def imu_block(samples: list[tuple[int, int, bytes]], kind: ImuKind) -> ImuBlock:
    """From each sample's stamp, time of arrival and doubles."""
    stamp_ns, receive_ns, doubles = zip(*samples)
    values = np.frombuffer(b"".join(doubles), "<f8").reshape(-1, _IMU_DOUBLES)
    return ImuBlock(
        np.array(stamp_ns, np.int64),
        values[:, _GYRO].copy(),
        values[:, _ACCEL].copy(),
        frame_name(kind[0].decode(errors="replace")),
        np.array(receive_ns, np.int64),
        kind[1],
    )


def _unpacked(channel: Channel, payload: bytes) -> bytes:
    """rosbag2 can compress each message by itself."""
    is_packed = channel.encoding == "cdr" and payload.startswith(ZSTD_MAGIC)
    return decompress(payload, "zstd") if is_packed else payload

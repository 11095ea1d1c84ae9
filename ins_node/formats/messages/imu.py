"""The layout of a sensor_msgs/Imu, little-endian: a header, then only doubles.

The constants are plain integers, so kernels can use them.
"""

# Kernels compile these in.

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from ins_node._types import Array
from ins_node.intake.messages import frame_name

# Where each field starts, in doubles. The orientation is x, y, z, w; a covariance is 3 x 3.
ORIENTATION, ORIENTATION_COVARIANCE = 0, 4
GYRO, GYRO_COVARIANCE = 13, 16
ACCEL, ACCEL_COVARIANCE = 25, 28
DOUBLES = 37
BYTES = 8 * DOUBLES

_ABSENT = -1.0  # as the first element of a field's covariance
_ABSENT_BYTES = struct.pack("<d", _ABSENT)
_READINGS = struct.Struct(f"<{8 * GYRO}x3d{8 * (ACCEL - GYRO - 3)}x3d")
_MARKS = struct.Struct(f"<{8 * GYRO_COVARIANCE}xd{8 * (ACCEL_COVARIANCE - GYRO_COVARIANCE - 1)}xd")
# Four bytes (CDR's preamble, or ROS 1's sequence number), the stamp, and the frame id's length.
_CDR_HEAD, _ROS1_HEAD = struct.Struct("<4xiII"), struct.Struct("<4xIII")
_FRAME_AT = _CDR_HEAD.size
LITTLE_ENDIAN_CDR = b"\x00\x01"  # how such a message starts


def pack_doubles(
    gyro: Array, accel: Array, marked_absent: bool = False, orientation: Array | None = None
) -> Array:
    """(n, DOUBLES) from the fields of an ImuBlock. `cdr.Stamped` adds the header."""
    doubles = np.zeros((len(gyro), DOUBLES))
    doubles[:, ORIENTATION + 3], doubles[:, ORIENTATION_COVARIANCE] = 1.0, _ABSENT
    doubles[:, GYRO : GYRO + 3], doubles[:, ACCEL : ACCEL + 3] = gyro, accel
    if orientation is not None:
        given = np.isfinite(orientation).all(axis=1)
        doubles[given, ORIENTATION : ORIENTATION + 4] = np.roll(orientation[given], -1, axis=1)
        doubles[given, ORIENTATION_COVARIANCE] = 0.0
    if marked_absent:
        doubles[:, GYRO_COVARIANCE] = doubles[:, ACCEL_COVARIANCE] = _ABSENT
    return doubles


def unpack_doubles(data: bytes) -> tuple[Array, Array]:
    """Gyro and accel, each (n, 3), from the joined doubles of n messages."""
    doubles = np.frombuffer(data, "<f8").reshape(-1, DOUBLES)
    return doubles[:, GYRO : GYRO + 3].copy(), doubles[:, ACCEL : ACCEL + 3].copy()


def unpack_orientation(data: bytes) -> Array | None:
    """As an ImuBlock has it, from the same."""
    doubles = np.frombuffer(data, "<f8").reshape(-1, DOUBLES)
    absent = doubles[:, ORIENTATION_COVARIANCE] == _ABSENT
    if absent.all():
        return None
    orientation = np.roll(doubles[:, ORIENTATION : ORIENTATION + 4], 1, axis=1)
    orientation[absent] = np.nan
    return orientation


def split(data: bytes, is_cdr: bool) -> tuple[int, bytes, bool, bytes] | None:
    """The stamp, the frame id, whether a reading is marked absent, and the doubles.

    For little-endian CDR or ROS 1. None if the length is not that of an Imu.
    """
    if len(data) < _FRAME_AT:
        return None
    seconds, nanoseconds, length = (_CDR_HEAD if is_cdr else _ROS1_HEAD).unpack_from(data)
    at = _FRAME_AT + length
    frame_id = data[_FRAME_AT : at - is_cdr]  # CDR ends a string with a zero
    if is_cdr:
        at += (4 - at) % 8  # aligned from the end of the preamble
    if not 0 <= len(data) - at - BYTES < 8:  # a writer may pad the end
        return None
    doubles = data[at : at + BYTES]
    absent = doubles.startswith(_ABSENT_BYTES, 8 * GYRO_COVARIANCE) or doubles.startswith(
        _ABSENT_BYTES, 8 * ACCEL_COVARIANCE
    )
    return seconds * 1_000_000_000 + nanoseconds, frame_id, absent, doubles


def split_alike(messages: Sequence[bytes], is_cdr: bool) -> tuple[Array, bytes, bool, Array] | None:
    """`split` for many: their stamps, one frame id and mark, and the bytes of their doubles.

    None unless all are little-endian, and share their length, frame id and mark.
    """
    first = messages[0]
    if is_cdr and not first.startswith(LITTLE_ENDIAN_CDR):
        return None
    if (parts := split(first, is_cdr)) is None or set(map(len, messages)) != {len(first)}:
        return None
    _, frame_id, absent, _ = parts
    data = np.frombuffer(b"".join(messages), np.uint8).reshape(len(messages), -1)
    end = _FRAME_AT + _CDR_HEAD.unpack_from(first)[2]
    at = end + (4 - end) % 8 if is_cdr else end
    shared = np.hstack([data[:, : len(LITTLE_ENDIAN_CDR) * is_cdr], data[:, _FRAME_AT - 4 : end]])
    doubles = data[:, at : at + BYTES].copy()
    marks = doubles.view("<f8")[:, [GYRO_COVARIANCE, ACCEL_COVARIANCE]]
    if (shared != shared[0]).any() or ((marks == _ABSENT).any(axis=1) != absent).any():
        return None
    stamps = data[:, 4:12].copy()
    seconds = stamps.view("<i4" if is_cdr else "<u4")[:, 0].astype(np.int64)
    return seconds * 1_000_000_000 + stamps.view("<u4")[:, 1], frame_id, absent, doubles


def unpack(data: bytes) -> tuple[int, Sequence[float], str] | None:
    """The stamp, gyro and accel, and the frame of an ordinary Imu in CDR.

    None for any other coding, or a field marked absent: leave those to rclpy. The node calls this
    for every sample, so it does not go through `split`.
    """
    if not data.startswith(LITTLE_ENDIAN_CDR) or len(data) < _FRAME_AT:
        return None
    seconds, nanoseconds, length = _CDR_HEAD.unpack_from(data)
    end = _FRAME_AT + length
    at = end + (4 - end) % 8
    if len(data) < at + BYTES or _ABSENT in _MARKS.unpack_from(data, at):
        return None
    frame = frame_name(data[_FRAME_AT : end - 1].decode(errors="replace"))
    return seconds * 1_000_000_000 + nanoseconds, _READINGS.unpack_from(data, at), frame

"""Odometry and poses from CDR. rclpy takes many times as long, and wheels send many of them."""

from __future__ import annotations

import struct
from types import SimpleNamespace as Fields

import numpy as np

from ins_node._types import Array
from ins_node.formats.messages import cdr
from ins_node.formats.messages.payloads import POSE_DOUBLES, WIDTH

_ODOMETRY = "nav_msgs/msg/Odometry"
_DOUBLES = {_ODOMETRY: WIDTH, "geometry_msgs/msg/PoseWithCovarianceStamped": POSE_DOUBLES}
_STAMP, _COUNT = struct.Struct("<4xiI"), struct.Struct("<I")


def unpack(message_type: str, data: bytes) -> Fields | None:
    """It has the message's fields. None for any other type or coding: leave those to rclpy."""
    if (count := _DOUBLES.get(message_type)) is None or not data.startswith(cdr.PREAMBLE[:2]):
        return None
    try:
        seconds, nanoseconds = _STAMP.unpack_from(data)
        frame, at = _name(data, _STAMP.size)
        child, at = _name(data, at) if message_type == _ODOMETRY else ("", at)
        doubles = np.frombuffer(data, "<f8", count, at + (4 - at) % 8)
    except (struct.error, ValueError):
        return None
    header = Fields(stamp=Fields(sec=seconds, nanosec=nanoseconds), frame_id=frame)
    if message_type != _ODOMETRY:
        return Fields(header=header, pose=_pose(doubles))
    twist = _twist(doubles[POSE_DOUBLES:])
    return Fields(header=header, child_frame_id=child, pose=_pose(doubles), twist=twist)


def _name(data: bytes, at: int) -> tuple[str, int]:
    """A string, and where it ends."""
    at += -at % 4 + 4
    end = at + _COUNT.unpack_from(data, at - 4)[0]
    return data[at:end].partition(b"\0")[0].decode(errors="replace"), end


def _pose(doubles: Array) -> Fields:
    x, y, z, qx, qy, qz, qw = doubles[:7].tolist()
    pose = Fields(position=Fields(x=x, y=y, z=z), orientation=Fields(x=qx, y=qy, z=qz, w=qw))
    return Fields(pose=pose, covariance=doubles[7:POSE_DOUBLES])


def _twist(doubles: Array) -> Fields:
    x, y, z, rx, ry, rz = doubles[:6].tolist()
    twist = Fields(linear=Fields(x=x, y=y, z=z), angular=Fields(x=rx, y=ry, z=rz))
    return Fields(twist=twist, covariance=doubles[6:])

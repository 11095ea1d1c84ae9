"""The few ROS messages on the hot path, packed by hand in little-endian CDR.

Message objects cost ten times as much. Each value is aligned to its own size, counting from the
end of the four-byte preamble.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence

from ins_node.intake.frames import Pose
from ins_node.intake.measurements import StaticTransform
from ins_node.intake.messages import frame_name

PREAMBLE = b"\x00\x01\x00\x00"
Part = bytes | memoryview
_STAMP, _COUNT = struct.Struct("<II"), struct.Struct("<I")
_TF_PARTS = [[struct.Struct(order + part) for part in ("I", "iI", "7d")] for order in "><"]


def stamp(stamp_ns: int) -> bytes:
    """Seconds wrap at 32 bits, as they do in ROS."""
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    return _STAMP.pack(seconds & 0xFFFFFFFF, nanoseconds)


def stamp_ns(message: bytes) -> int:
    """Of a message that begins with a header, in either byte order."""
    seconds, nanoseconds = _TF_PARTS[message[1:2] == PREAMBLE[1:2]][1].unpack_from(message, 4)
    return int(seconds * 1_000_000_000 + nanoseconds)


def _names(names: Sequence[str], offset: int) -> bytes:
    """Strings that start at `offset`."""
    out = b""
    for name in names:
        text = name.encode() + b"\0"
        out += bytes(-(offset + len(out)) % 4) + _COUNT.pack(len(text)) + text
    return out


def _before_doubles(names: Sequence[str], offset: int) -> bytes:
    out = _names(names, offset)
    return out + bytes(-(offset + len(out)) % 8)


class Stamped:
    """A header, perhaps a child frame, then only doubles: Imu, Odometry and the poses."""

    def __init__(self, *frames: str) -> None:
        self._frames = _before_doubles(frames, 8)

    def parts(self, stamp_bytes: Part, doubles: Part) -> list[Part]:
        """To be joined. Made of views, one list serves every message."""
        return [PREAMBLE, stamp_bytes, self._frames, doubles]

    def pack(self, stamp_bytes: bytes, doubles: Part) -> bytes:
        return b"".join(self.parts(stamp_bytes, doubles))


def pack_string(text: str) -> bytes:
    return PREAMBLE + _names([text], 0)


def pack_fix(stamp_bytes: bytes, frame: str, has_fix: bool, doubles: Part) -> bytes:
    """NavSatFix, from no satellite service, with a full covariance."""
    head = stamp_bytes + _names([frame], 8) + struct.pack("b", 0 if has_fix else -1)
    head += bytes(len(head) % 2 + 2)
    return b"".join((PREAMBLE, head, bytes(-len(head) % 8), doubles, b"\x03"))


class Transforms:
    """A TFMessage with fixed edges, each (parent, child) and seven doubles."""

    def __init__(self, edges: Sequence[tuple[str, str]]) -> None:
        self._head = PREAMBLE + _COUNT.pack(len(edges))
        self._edges = [_before_doubles(edge, 8 if i else 12) for i, edge in enumerate(edges)]

    def parts(self, stamp_bytes: Part, doubles: Part) -> list[Part]:
        parts: list[Part] = [self._head]
        for i, edge in enumerate(self._edges):
            parts += (stamp_bytes, edge, doubles[56 * i : 56 * i + 56])
        return parts

    def pack(self, stamp_bytes: bytes, doubles: Part) -> bytes:
        return b"".join(self.parts(stamp_bytes, doubles))


def transform_doubles(pose: Pose) -> bytes:
    return struct.pack("<7d", *pose.translation, *pose.q[1:], pose.q[0])


def pack_transforms(stamp_bytes: bytes, edges: Mapping[tuple[str, str], Pose]) -> bytes:
    doubles = b"".join(transform_doubles(pose) for pose in edges.values())
    return Transforms(list(edges)).pack(stamp_bytes, doubles)


def unpack_transforms(data: bytes) -> list[tuple[int, StaticTransform]]:
    """Each edge of a TFMessage in either byte order, with its stamp. Raises struct.error."""
    count, head, pose = _TF_PARTS[data[1:2] == PREAMBLE[1:2]]
    edges, at = [], 8
    for _ in range(count.unpack_from(data, 4)[0]):
        seconds, nanoseconds = head.unpack_from(data, at)
        at, names = at + 8, []
        for _ in range(2):
            at += -at % 4 + 4
            end = at + count.unpack_from(data, at - 4)[0]
            names.append(frame_name(data[at : end - 1].decode(errors="replace")))
            at = end
        at += (4 - at) % 8
        x, y, z, qx, qy, qz, qw = pose.unpack_from(data, at)
        at += pose.size
        edge = StaticTransform(names[0], names[1], (x, y, z), (qw, qx, qy, qz))
        edges.append((seconds * 1_000_000_000 + nanoseconds, edge))
    return edges


def pack_path(stamp_bytes: bytes, frame: str, poses: Sequence[tuple[bytes, bytes]]) -> bytes:
    """Each pose is its stamp and seven doubles."""
    head = stamp_bytes + _names([frame], 8)
    head += bytes(-len(head) % 4) + _COUNT.pack(len(poses))
    name, later_name = _before_doubles([frame], len(head) + 8), _before_doubles([frame], 8)
    parts = [PREAMBLE, head]
    for pose_stamp, doubles in poses:
        parts += (pose_stamp, name, doubles)
        name = later_name
    return b"".join(parts)

"""Tells the node's own transforms from those of others, when they come back on the same topic."""

from __future__ import annotations

from collections import deque

from ins_node.ros import qos


def _mark(message: bytes) -> bytes:
    """The first stamp and the last pose, which unlike the padding survive any serializer."""
    return message[8:16] + message[-56:]


class Echoes:
    """ROS does not say who sent a message. Each one sent excuses one heard, so that even a twin
    of this node, with the same numbers, is noticed.
    """

    def __init__(self) -> None:
        self._awaited: deque[bytes] = deque(maxlen=10 * qos.TF_DEPTH)

    def sent(self, message: bytes) -> None:
        self._awaited.append(_mark(message))

    def is_echo(self, message: bytes) -> bool:
        mark = _mark(message)
        if mark not in self._awaited:
            return False
        while self._awaited.popleft() != mark:  # they come in order, so those were lost
            pass
        return True

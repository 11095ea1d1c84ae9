"""map -> odom where another node publishes odom -> base_link."""

from __future__ import annotations

import bisect
from collections import deque

import numpy as np

from ins_node.formats.messages.payloads import flattened
from ins_node.geometry.vector import normalized, quat, vec
from ins_node.intake.frames import Pose

_MEMORY = 4096  # poses: two seconds at 2 kHz
_FURTHEST_NS = 500_000_000  # between two solutions: across more, a straight line is a poor guess
_STARVED_NS = 3_000_000_000  # with no pair: even odometry at 1 Hz would have given several


class ExternalOdom:
    """Pairs the other node's poses with the solution's at the same stamp."""

    def __init__(self, planar: bool) -> None:
        self._planar = planar
        self._ours: deque[tuple[int, Pose]] = deque(maxlen=_MEMORY)
        self._theirs: deque[tuple[int, Pose]] = deque(maxlen=_MEMORY)
        self.map_odom: Pose | None = None
        self.starved = False  # no pair for a while
        self._paired_ns = 0

    def add_odom(self, stamp_ns: int, odom_base: Pose) -> None:
        if self._theirs and stamp_ns < self._theirs[-1][0]:
            self._theirs.clear()
        self._theirs.append((stamp_ns, Pose(*flattened(*odom_base)) if self._planar else odom_base))

    def add_solution(self, stamp_ns: int, map_base: Pose) -> None:
        if self._ours and stamp_ns <= self._ours[-1][0]:
            self._ours.clear()
        if not self._ours:
            self._paired_ns = stamp_ns
        self._ours.append((stamp_ns, map_base))
        newest = None
        while self._theirs and self._theirs[0][0] <= stamp_ns:
            newest = self._theirs.popleft()
        if newest is not None and (ours := self._ours_at(newest[0])) is not None:
            self.map_odom = ours.then(newest[1].inverse())
            self._paired_ns = stamp_ns
        self.starved = stamp_ns - self._paired_ns > _STARVED_NS

    def _ours_at(self, stamp_ns: int) -> Pose | None:
        at = bisect.bisect_left(self._ours, stamp_ns, key=lambda entry: entry[0])
        after_ns, after = self._ours[at]
        if after_ns == stamp_ns:
            return after
        if at == 0 or after_ns - self._ours[at - 1][0] > _FURTHEST_NS:
            return None
        before_ns, before = self._ours[at - 1]
        share = (stamp_ns - before_ns) / (after_ns - before_ns)
        start, end = (np.array(pose.translation + pose.q) for pose in (before, after))
        end[3:] *= 1.0 if start[3:] @ end[3:] >= 0 else -1.0
        between = start + share * (end - start)
        return Pose(vec(between), normalized(quat(between, 3)))

"""Finds the stretches in which no fix was accepted."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.analysis.thinning import LogHistogram

_SHORTEST_S = 2.0  # however fast the receiver: in less, the solution hardly drifts
_USUAL_INTERVALS = 3.5  # three missed fixes in a row are an outage, and two are not
_MOST_KEPT = 300  # it bounds memory, and a panel could not show more apart
_NEVER_S = 1e18  # longer than any gap, but finite: it is multiplied by counts of zero


class Outages:
    """Times are the report's. What counts as long is settled at the end, by the fixes' rate."""

    def __init__(self) -> None:
        self.fixes = 0
        self._between_fixes, self._gap_s = LogHistogram(), LogHistogram()
        self._longest = np.zeros((0, 2))
        self._since_s, self._since_fix = 0.0, False

    def begin(self, time_s: float) -> None:
        """Navigation starts, or starts again."""
        self._since_s, self._since_fix = time_s, False

    def add(self, fix_time_s: Array) -> None:
        if len(fix_time_s):
            gaps = np.column_stack([np.r_[self._since_s, fix_time_s[:-1]], fix_time_s])
            self._between_fixes.add(np.diff(gaps)[0 if self._since_fix else 1 :, 0])
            self._note(gaps)
            self.fixes += len(fix_time_s)
            self._since_s, self._since_fix = float(fix_time_s[-1]), True

    def end(self, time_s: float) -> None:
        self._note(np.array([[self._since_s, time_s]]))
        self.begin(time_s)

    def spans_s(self) -> Array:
        """Start and end of each, longest first. A run with no fixes at all has none."""
        return np.asarray(self._longest[np.diff(self._longest)[:, 0] > self._limit_s])

    def count_and_total_s(self) -> tuple[int, float]:
        """Of all, including those too many to keep."""
        return self._gap_s.above(self._limit_s)

    @property
    def _limit_s(self) -> float:
        usual_s = self._between_fixes.median
        return max(_SHORTEST_S, _USUAL_INTERVALS * usual_s) if self.fixes else _NEVER_S

    def _note(self, gaps: Array) -> None:
        self._gap_s.add(np.diff(gaps)[:, 0])
        gaps = np.concatenate([self._longest, gaps[np.diff(gaps)[:, 0] > _SHORTEST_S]])
        self._longest = gaps[np.argsort(-np.diff(gaps)[:, 0], kind="stable")[:_MOST_KEPT]]

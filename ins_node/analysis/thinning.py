"""Long series in bounded memory, with their extremes kept."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ins_node._types import Array

_PENDING_ROWS = 8192  # gathered before thinning: little memory, and few calls of numpy
_MOST_PARTS = 64  # each thinned by itself, before all are thinned together
_BUCKETS = 2048  # by default: one or two for each pixel across the report
_LEAST_SPAN = 1e-9  # in the first column's unit: it only keeps the logarithm finite


def extreme_rows(starts: Array, columns: Array) -> Array:
    """Indices of the rows that hold each column's least and greatest within each bucket.

    `starts` gives the first row of every bucket. A NaN is never an extreme.
    """
    sizes = np.diff(starts, append=len(columns))
    kept = [np.zeros(0, int)]
    for values in columns.T:
        for extreme in (np.fmin, np.fmax):
            hits = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), sizes))
            if len(hits):
                kept.append(hits[np.minimum(np.searchsorted(hits, starts), len(hits) - 1)])
    return np.unique(np.concatenate(kept))


class Thinned:
    """Rows whose first column never falls, cut by it into at most `buckets` of equal width.

    Each bucket keeps the rows with the extremes of the columns `by`, and `with_last` its last
    row. The very first and last rows stay too.
    """

    def __init__(self, by: Sequence[int], buckets: int = _BUCKETS, with_last: bool = False) -> None:
        self._by, self._buckets, self._with_last = list(by), buckets, with_last
        self._kept: list[Array] = []  # thinned to `_width`
        self._pending: list[Array] = []
        self._pending_rows, self._width = 0, 0.0

    def add(self, *columns: Array) -> None:
        if len(columns[0]):
            self._pending.append(np.column_stack(columns).astype(float, copy=False))
            self._pending_rows += len(columns[0])
            if self._pending_rows > _PENDING_ROWS:
                self._thin(everything=len(self._kept) >= _MOST_PARTS)

    def __bool__(self) -> bool:
        return bool(self._kept or self._pending)

    def columns(self) -> Array:
        """What is left, one series per row. There must have been some data."""
        self._thin(everything=True)
        return self._kept[0].T

    def _thin(self, everything: bool) -> None:
        parts = self._kept + self._pending
        first, span = parts[0][0, 0], max(parts[-1][-1, 0] - parts[0][0, 0], _LEAST_SPAN)
        # Powers of two, so that each wider bucket is made of whole earlier ones.
        width = 2.0 ** np.ceil(np.log2(span / self._buckets))
        if everything or width != self._width:
            self._kept, self._pending, self._width = [], parts, width
        rows = np.concatenate(self._pending)
        if len(rows) > self._buckets:
            starts = np.flatnonzero(np.diff(np.floor((rows[:, 0] - first) / width), prepend=-1.0))
            ends = np.r_[0, starts[1:] - 1 if self._with_last else 0, len(rows) - 1]
            rows = rows[np.union1d(extreme_rows(starts, rows[:, self._by]), ends)]
        self._kept.append(rows)
        self._pending, self._pending_rows = [], 0


class LogHistogram:
    """Positive values from 1e-9 to 1e9, in bins 2.3 % wide. Others are only counted."""

    # In seconds, that is every interval from a stamp's resolution to decades.
    EDGES = np.logspace(-9, 9, 1801)

    def __init__(self) -> None:
        self.counts = np.zeros(len(self.EDGES) - 1, np.int64)
        self._sums = np.zeros(len(self.counts))
        self.not_positive = 0
        self.greatest = 0.0

    def add(self, values: Array) -> None:
        positive = values[values > 0]
        self.not_positive += len(values) - len(positive)
        if len(positive):
            bins = np.searchsorted(self.EDGES[1:-1], positive)
            self.counts += np.bincount(bins, minlength=len(self.counts))
            self._sums += np.bincount(bins, positive, len(self.counts))
            self.greatest = max(self.greatest, float(positive.max()))

    @property
    def median(self) -> float:
        """Of the positive values; 0 if there are none."""
        at = np.searchsorted(np.cumsum(self.counts), self.counts.sum() / 2)
        return float(self._sums[at] / max(self.counts[at], 1))

    def above(self, limit: float) -> tuple[int, float]:
        """How many values lie in bins whose mean is above the limit, and their sum."""
        beyond = self._sums > limit * self.counts
        return int(self.counts[beyond].sum()), float(self._sums[beyond].sum())

"""Watches the IMU during alignment: condenses samples into short bins, and notices motion."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.inertial import increments
from ins_node.inertial.matrices import matrix_each
from ins_node.inertial.totals import TOTALS, accumulate, new_totals

BIN_NS = 250_000_000  # averages an engine's vibration away, and still shows a bump
BIN_S = BIN_NS * 1e-9
# A bin that differs from the others by more than this is motion. Vibration moves each limit
# from the first figure towards the second.
_FORCE_LIMITS = (0.1, 0.3)  # m/s^2: below a gentle start
_RATE_LIMITS = (math.radians(0.5), math.radians(1.5))  # rad/s: above an idling vehicle's rocking
_LARGEST_BIAS = math.radians(8.0)  # rad/s: beyond any MEMS gyro's bias, so it is a turn
# On a swaying base: the speed gained over the last bins, against the trend of those before.
_DRIFT_LIMIT_MPS = 0.25  # more than wind or passengers give a parked vehicle
DRIFT_BINS, _TREND_BINS = 12, 40  # 3 s against 10 s: each several periods of sway


@dataclass(frozen=True)
class Mean:
    value: Array
    sigma: float  # of the mean, per axis, from the scatter between bins


@dataclass(frozen=True)
class Span:
    """The totals at the edges of consecutive bins."""

    edges: Array

    @property
    def time_s(self) -> Array:
        return np.asarray((self.edges["stamp_ns"] - self.edges["stamp_ns"][0]) * 1e-9)

    @property
    def duration_s(self) -> float:
        return float(self.edges["stamp_ns"][-1] - self.edges["stamp_ns"][0]) * 1e-9

    @property
    def c_ip(self) -> Array:
        """The sensor's attitude at each edge, shape (n, 3, 3)."""
        return matrix_each(self.edges["q_ip"])

    def last(self, seconds: float) -> Span:
        return Span(self.edges[-(max(1, round(seconds / BIN_S)) + 1) :])

    def average(self, integral: str) -> Array:
        return np.asarray((self.edges[integral][-1] - self.edges[integral][0]) / self.duration_s)

    def mean(self, integral: str) -> Mean:
        value, lengths_s = self.average(integral), np.diff(self.time_s)[:, None]
        residuals = np.diff(self.edges[integral], axis=0) - value * lengths_s
        return Mean(value, math.sqrt(np.sum(residuals**2) / 3) / self.duration_s)

    def scatter(self, integral: str, squared: str) -> float:
        """The standard deviation of single samples, per axis."""
        value = self.average(integral)
        return math.sqrt(max(0.0, float(self.average(squared)) - float(value @ value)) / 3)


class RestWatch:
    def __init__(self, sampling: str) -> None:
        self._history = increments.new_history(sampling, "polynomial")
        self._totals = new_totals()
        self._edges = np.zeros(64, TOTALS)
        self._count = 0

    def add(self, samples: Array) -> None:
        accumulate(self._totals, self._history, samples)

    def close_bin(self) -> None:
        if self._count == len(self._edges):
            self._edges = np.concatenate([self._edges, self._edges])
        self._edges[self._count] = self._totals[0]
        self._totals[0]["travel_i"][:] = 0.0
        self._count += 1

    def span(self, from_ns: int) -> Span:
        # numpy's search would copy every stamp, and so cost more the longer the alignment.
        first = bisect.bisect_left(self._edges["stamp_ns"], from_ns, 0, self._count)
        return Span(self._edges[first : self._count])

    def forget_before(self, stamp_ns: int) -> None:
        kept = self.span(stamp_ns).edges.copy()
        self._count = len(kept)
        self._edges[: self._count] = kept


def stirred(span: Span) -> bool:
    """Whether the last bin differs from those before. For gyros with an unknown bias."""
    if len(span.edges) < 3:
        return False
    before, newest = Span(span.edges[:-1]), Span(span.edges[-2:])
    count = int(newest.edges["count"][1] - newest.edges["count"][0])
    for integral, squared, (low, high) in (
        ("velocity_p", "force_squared", _FORCE_LIMITS),
        ("angle_p", "rate_squared", _RATE_LIMITS),
    ):
        limit = min(high, low + 5.0 * before.scatter(integral, squared) / math.sqrt(count))
        if np.linalg.norm(newest.average(integral) - before.average(integral)) > limit:
            return True
    return bool(np.linalg.norm(span.average("angle_p")) > _LARGEST_BIAS)


def driven_off(span: Span) -> bool:
    """Whether the base has gained speed. Sway does not count, nor does a gyro's bias."""
    recent = min(DRIFT_BINS, (len(span.edges) - 1) // 2)
    if recent < 2:
        return False
    before = Span(span.edges[-(recent + _TREND_BINS + 1) : -recent])
    newest = Span(span.edges[-(recent + 1) :])
    # Sway shows only in the sensor's axes, and a bias only in those that the gyros keep.
    return all(
        np.linalg.norm(newest.average(name) - before.average(name)) * newest.duration_s
        > _DRIFT_LIMIT_MPS
        for name in ("velocity_i", "velocity_p")
    )

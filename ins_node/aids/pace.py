"""Tells slow motion from rest, for a sensor whose single readings are too noisy to."""

from __future__ import annotations

import math

from ins_node._types import Vec3
from ins_node.geometry.vector import ZERO, add_scaled, dot, norm, sub

MEMORY_S = 1.0  # a start shows within a tenth of this, and noise shrinks severalfold


class Pace:
    def __init__(self) -> None:
        self._stamp_ns: int | None = None
        self._last, self._mean, self._variance = ZERO, ZERO, 0.0

    def add(self, stamp_ns: int, velocity: Vec3) -> tuple[float, float]:
        """The speed of the running mean, and the size of the noise that is left in it."""
        elapsed_s = 0.0 if self._stamp_ns is None else abs(stamp_ns - self._stamp_ns) * 1e-9
        share, change = min(elapsed_s / MEMORY_S, 0.5), sub(velocity, self._last)
        self._stamp_ns, self._last = stamp_ns, velocity
        self._mean = add_scaled(self._mean, sub(velocity, self._mean), share)
        self._variance += share * (0.5 * dot(change, change) - self._variance)
        return norm(self._mean), math.sqrt(0.5 * share * self._variance)

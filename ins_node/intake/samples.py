"""The form in which IMU samples pass through the engine: SI units, the sensor's own axes."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from ins_node._records import Floats3, dtype_of
from ins_node._types import Array


class Sample(TypedDict):
    stamp_ns: int
    gyro: Floats3
    accel: Floats3
    clipped: int  # the axes that are, as bits: the gyros' first
    blind: bool  # the IMU is frozen, zero or silent, and these are its last sound readings
    invented: bool  # it bridges a gap, and gets no solution of its own


SAMPLE = dtype_of(Sample)


class Scratch:
    """Room for samples that are used up before the next come. Live, allocating costs too much."""

    def __init__(self) -> None:
        self._size = 0
        self.room(64)

    def room(self, count: int) -> Array:
        if count > self._size:
            self._size, self._buffer = count, np.empty(count, SAMPLE)
            self._one = self._buffer[:1]
        return self._buffer

    def first(self, count: int) -> Array:
        return self._one if count == 1 else self._buffer[:count]

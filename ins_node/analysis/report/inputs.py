"""What the report keeps of the input as it came, before any screening or repair."""

from __future__ import annotations

import numpy as np

from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.aid_queue import measured_place

_READING_SLICES, _FIX_SLICES = 8192, 4096


class Inputs:
    """Series go by count and not by time, since raw stamps may be anything.

    Those of the IMU hold the sample's number, a value, its stamp and its arrival, in seconds.
    """

    def __init__(self) -> None:
        self.imu_frame = ""
        self.samples = 0
        self.gyro = [Thinned([1], _READING_SLICES) for _ in "xyz"]
        self.accel = [Thinned([1], _READING_SLICES) for _ in "xyz"]
        self.intervals = Thinned([1])  # seconds since the sample before
        self.interval_s = LogHistogram()
        self._last_ns = np.zeros(0, np.int64)
        self._fixes = Thinned([1, 2], _FIX_SLICES)
        self._new_fixes: list[tuple[int, float, float, float]] = []
        self._fix_count = 0

    def add(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImuBlock):
            self._add_imu(measurement)
        elif place := measured_place(measurement):
            self._fix_count += 1
            self._new_fixes.append((self._fix_count, *place))
            if len(self._new_fixes) >= 1000:
                self.fixes()

    def fixes(self) -> Thinned:
        """Number, latitude and longitude in radians, and height, which may be NaN."""
        self._fixes.add(*np.reshape(self._new_fixes, (-1, 4)).T)
        self._new_fixes = []
        return self._fixes

    def _add_imu(self, block: ImuBlock) -> None:
        self.imu_frame = block.frame_id
        number = self.samples + 1.0 + np.arange(len(block.stamp_ns))
        stamp_s = block.stamp_ns / 1e9
        arrival_s = stamp_s if block.receive_ns is None else block.receive_ns / 1e9
        for series, values in zip([*self.gyro, *self.accel], [*block.gyro.T, *block.accel.T]):
            series.add(number, values, stamp_s, arrival_s)
        stamps_ns = np.concatenate([self._last_ns, block.stamp_ns])
        interval_s = np.diff(stamps_ns) / 1e9
        later = slice(len(number) - len(interval_s), None)
        self.intervals.add(number[later], interval_s, stamp_s[later], arrival_s[later])
        self.interval_s.add(interval_s)
        self.samples, self._last_ns = self.samples + len(number), stamps_ns[-1:]

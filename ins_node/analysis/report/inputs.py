"""What the report keeps of the input as it came, before any screening or repair."""

from __future__ import annotations

import numpy as np

from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.aid_queue import measured_place


class Inputs:
    """Series go by count and not by time, since raw stamps may be anything."""

    def __init__(self) -> None:
        self.imu_frame = ""
        self.intervals = Thinned([1])  # sample number, seconds since the sample before
        self.interval_s = LogHistogram()
        self._samples, self._last_ns = 0, np.zeros(0, np.int64)
        self._fixes = Thinned([1, 2])
        self._new_fixes: list[tuple[int, float, float, float]] = []
        self._fix_count = 0

    def add(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImuBlock):
            self.imu_frame = measurement.frame_id
            stamps_ns = np.concatenate([self._last_ns, measurement.stamp_ns])
            interval_s = np.diff(stamps_ns) / 1e9
            self._samples, self._last_ns = self._samples + len(measurement.stamp_ns), stamps_ns[-1:]
            self.intervals.add(np.arange(-len(interval_s), 0) + self._samples + 1, interval_s)
            self.interval_s.add(interval_s)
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

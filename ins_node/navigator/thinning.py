"""Fewer samples and measurements, for a node that cannot keep up with all of them."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.intake.measurements import Aid
from ins_node.intake.samples import SAMPLE
from ins_node.navigator.aid_queue import AidQueue

# Below these rates, most of the cost is that of the filter's epochs, which stays.
SAMPLE_RATE_HZ, AID_RATE_HZ = 20, 5
_SAMPLE_NS, _AID_NS = 10**9 // SAMPLE_RATE_HZ, 10**9 // AID_RATE_HZ


class Decimator:
    """Averages the samples over longer intervals, which keeps the integral of each reading."""

    def __init__(self, sampling: str) -> None:
        self._instants = sampling == "instant"
        self._open = np.zeros(0, SAMPLE)
        self._last_ns: int | None = None  # where the open interval begins

    @property
    def is_open(self) -> bool:
        return self._last_ns is not None

    def add(self, samples: Array, final: bool) -> Array:
        """With `final`, nothing is held back, and the next samples need not follow these."""
        samples = np.concatenate([self._open, samples]).astype(SAMPLE)
        stamps_ns, invented, blind = samples["stamp_ns"], samples["invented"], samples["blind"]
        if not len(samples):
            self._last_ns = None if final else self._last_ns
            return samples
        before_ns = stamps_ns[0] - _SAMPLE_NS if self._last_ns is None else self._last_ns
        edges_ns = np.append(before_ns, stamps_ns)
        closes = (np.diff(edges_ns // _SAMPLE_NS) > 0) | invented
        closes[:-1] |= invented[1:] | (blind[1:] != blind[:-1])
        closes[-1] |= final
        ends = np.flatnonzero(closes) + 1
        done = ends.max(initial=0)
        self._open, self._last_ns = samples[done:], None if final else int(edges_ns[done])
        means = samples[ends - 1]
        if done:
            starts, intervals_ns = np.append(0, ends[:-1]), np.diff(edges_ns[: done + 1])
            shares = intervals_ns / np.repeat(edges_ns[ends] - edges_ns[starts], ends - starts)
            for name in ("gyro", "accel"):
                means[name] = np.add.reduceat(samples[name][:done] * shares[:, None], starts)
            means["clipped"] = np.bitwise_or.reduceat(samples["clipped"][:done], starts)
            if self._instants:  # a mean of instants holds in the middle of them
                means["stamp_ns"] -= (means["stamp_ns"] - stamps_ns[starts]) // 2
        return means


class ThinningQueue(AidQueue):
    """While `sparse`, it thins further the inputs that may be thinned at all."""

    sparse = False

    def thins(self, key: str, stamp_ns: int) -> bool:
        return super().thins(key, stamp_ns) or (self.sparse and self._is_surplus(key, stamp_ns))

    def add(self, measurement: Aid, arrival_ns: int | None = None) -> None:
        if self.sparse:
            key = registry.entry_of(measurement)[1].key
            if self._is_surplus(key, int(measurement.stamp_ns)):
                return
        super().add(measurement, arrival_ns)

    def _is_surplus(self, key: str, stamp_ns: int) -> bool:
        """It is then counted. A stamp that repeats is a fault, which thinning would hide."""
        if not (key in self._added and key in self.wanted and registry.inputs()[key].spacing_ns):
            return False
        (source, last_ns), stamp_ns = self._added[key], stamp_ns - self._delays_ns[key]
        if stamp_ns == last_ns or stamp_ns // _AID_NS != last_ns // _AID_NS:
            return False
        self.received[source] += 1
        self._thinned[source] += 1
        return True

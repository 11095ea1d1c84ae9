"""The overlapping Allan deviation of one or more axes, by allantools."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ins_node._types import Array

_FEWEST_CLUSTERS = 4  # beyond a quarter of the recording, a point is mostly chance
# Samples in a cluster. Three points to an octave, about evenly spaced in the logarithm, draw a
# smooth curve.
_OCTAVE_SIZES = (8, 10, 13)
_FIRST_SIZES = (1, 2, 3, 4, 5, 6, *_OCTAVE_SIZES)


@dataclass(frozen=True)
class Deviation:
    tau_s: Array
    axes: Array  # (taus, axes), in the unit of the samples

    @property
    def variance(self) -> Array:
        """The mean over the axes, since a parameter has one figure for all three."""
        return np.asarray(np.mean(self.axes**2, axis=1))


def allan_deviation(samples: Array, rate_hz: float) -> Deviation:
    from allantools import oadev  # slow to import

    taus, deviations = [], []
    samples = samples - samples[0]  # so that a constant axis gives exactly zero
    sizes = np.array(_FIRST_SIZES)
    while len(samples) >= _FEWEST_CLUSTERS * sizes[0]:
        wanted_s = sizes[_FEWEST_CLUSTERS * sizes <= len(samples)] / rate_hz
        curves = [oadev(axis, rate_hz, "freq", wanted_s)[:2] for axis in samples.T]
        taus.append(curves[0][0])
        deviations.append(np.column_stack([curve[1] for curve in curves]))
        # The next octave from means of pairs. Eight overlaps per cluster say all that more would,
        # and the whole curve then costs little more than its first octaves.
        samples, rate_hz = (samples[:-1:2] + samples[1::2]) / 2, rate_hz / 2
        sizes = np.array(_OCTAVE_SIZES)
    return Deviation(np.concatenate(taus), np.concatenate(deviations))

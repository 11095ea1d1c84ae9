"""How the gyros' north converges while the vehicle navigates."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.analysis.report.plot import BAND_SIGMAS, TIME, Plot, Series
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.time_plots import broken
from ins_node.geometry.arrays import signed_deg

_LEAST_GAIN = 1.5  # the first sigma over the least: a smaller gain is no convergence to show
_SHOWN_PERCENT = 95  # of the time: the wide first estimates must not flatten the rest


def is_converging(run: Recorder) -> bool:
    if not run.north:
        return False
    sigma_deg = run.north.columns()[2]
    return bool(sigma_deg[0] > _LEAST_GAIN * sigma_deg.min() > 0)


def to_come_deg(run: Recorder) -> Array:
    """The heading, less what it would be with all the corrections up to the end of its leg."""
    time_s, corrected_deg, _ = run.north.columns()
    legs = np.searchsorted(run.leg_starts_s, time_s, side="right")
    last = np.searchsorted(legs, legs, side="right") - 1
    return signed_deg(corrected_deg - corrected_deg[last])


def convergence(run: Recorder) -> list[Plot]:
    time_s, _, sigma_deg = run.north.columns()
    time_s, miss_deg, sigma_deg = broken(np.array([time_s, to_come_deg(run), sigma_deg]), run)
    band_deg = BAND_SIGMAS * sigma_deg
    shown = np.isfinite(time_s)
    evenly_s = np.linspace(time_s[0], time_s[-1], 200)  # thinning keeps more rows where more moves
    edge_deg = np.interp(evenly_s, time_s[shown], (np.abs(miss_deg) + band_deg)[shown])
    reach_deg = min(float(np.percentile(edge_deg, _SHOWN_PERCENT)), 180.0)
    misses = [
        Series("band", "blue", time_s, miss_deg, half=band_deg),
        Series("line", "blue", time_s, miss_deg),
    ]
    sigmas = [Series("line", "blue", time_s, sigma_deg)]
    reach = -reach_deg, reach_deg
    return [
        Plot("Heading minus its value in hindsight, °", TIME, misses, y_range=reach),
        Plot("Sigma of the gyros' north, °", TIME, sigmas, log="y"),
    ]

"""The IMU's readings and stamps as they came, laid on the report's time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.report.plot import TIME, XYZ, Plot, Series, dots
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.thinning import Thinned

_STEP_BACK_S = 2.0  # further back than this, the intake starts a new pass
_GAP_INTERVALS = 3.0  # samples this much further apart than usual are not joined


class SampleClock:
    """Gives a raw sample the time that the navigator gave it, but for repairs within a burst."""

    def __init__(self, run: Recorder, parameters: Mapping[str, Any]) -> None:
        self._run, self._source = run, parameters["imu.stamp_source"]
        self._delay_s = parameters["imu.delay"]
        counted = self._source == "rate"
        self._rate_hz = parameters["imu.rate"] if counted else 0.0
        # Stamps further from the solutions than the samples could span are no part of the run.
        usual_s = 1 / self._rate_hz if counted else run.inputs.interval_s.median
        self._reach_s = max(_GAP_INTERVALS * run.inputs.samples * usual_s, run.end_s)

    def timed(self, series: Thinned) -> Array:
        """Time, value and number of those samples that belong to a pass with solutions."""
        if not series:
            return np.zeros((3, 0))
        number, value, stamp_s, arrival_s = series.columns()
        clock_s = arrival_s if self._source == "receive" else stamp_s
        if self._rate_hz:
            _, _, first_s, first_arrival_s = self._run.inputs.gyro[0].columns()[:, 0]
            clock_s = (first_s or first_arrival_s) + (number - 1) / self._rate_hz
        padded = np.pad(clock_s, 1, "edge")  # a stray stamp takes a neighbour's
        clock_s = np.median([padded[:-2], clock_s, padded[2:]], axis=0)
        steps = np.flatnonzero(np.diff(clock_s) < -_STEP_BACK_S) + 1
        stretches = iter(np.split(np.array([clock_s, value, number]), steps, axis=1))
        parts, passes, least_s = [np.zeros((3, 0))], self._run.passes.values(), -self._reach_s
        for at, (start_ns, start_s, end_s) in enumerate(passes, 1):
            for stretch in stretches:
                time_s = stretch[0] - self._delay_s - start_ns / 1e9 + start_s
                if time_s.min() <= (start_s + end_s) / 2 + 1e-3 and time_s.max() >= start_s - 1e-3:
                    most_s = end_s + (self._reach_s if at == len(passes) else 1e-3)
                    parts.append(np.vstack([time_s, stretch[1:]]))
                    parts[-1] = parts[-1][:, (time_s > least_s) & (time_s <= most_s)]
                    break
            least_s = end_s + 1e-3
        timed = np.hstack(parts)
        timed[0] = np.maximum.accumulate(timed[0])
        return timed


def readings(run: Recorder, clock: SampleClock, parameters: Mapping[str, Any]) -> list[Plot]:
    plots = []
    for name, axes, unit in (
        ("Gyros", run.inputs.gyro, parameters["imu.gyro_unit"]),
        ("Accelerometers", run.inputs.accel, parameters["imu.accel_unit"].replace("^2", "²")),
    ):
        series = []
        for axis, colour, label in zip(axes, XYZ, "xyz"):
            time_s, value, number = clock.timed(axis)
            period_s = np.diff(time_s) / np.diff(number)
            usual_s = (float(np.median(period_s)) if len(period_s) else 0.0) or math.inf
            gaps = np.flatnonzero(period_s > _GAP_INTERVALS * usual_s) + 1
            time_s, value = np.insert([time_s, value], gaps, np.nan, axis=1)
            series.append(Series("line", colour, time_s, value, label))
        plots.append(Plot(f"{name}, {unit}", TIME, series))
    return plots


def intervals(run: Recorder, clock: SampleClock) -> list[Plot]:
    time_s, interval_s, _ = clock.timed(run.inputs.intervals)
    if not (rising := interval_s > 0).any():
        return []
    series = dots(time_s, np.where(rising, 1e3 * interval_s, np.nan), "blue")
    if not rising.all():
        stuck = time_s[~rising], 1e3 * interval_s[~rising]
        series.append(Series("floor", "red", *stuck, "did not advance", scales=False))
    return [Plot("Interval between stamps, ms", TIME, series, log="y")]


def histogram(run: Recorder) -> list[Plot]:
    bins = run.inputs.interval_s
    if not len(filled := np.flatnonzero(bins.counts)):
        return []
    edges_ms = 1e3 * bins.EDGES[filled[0] : filled[-1] + 2]
    counts = np.repeat(bins.counts[filled[0] : filled[-1] + 1], 2)
    steps = Series("area", "blue", np.repeat(edges_ms, 2)[1:-1], counts)
    reach = 0.5, 2.0 * float(counts.max())  # from below one, so that a single interval shows
    return [Plot("Count of intervals", "interval, ms", [steps], log="xy", y_range=reach)]

"""The plots of the solution over time: states, sigmas, biases and innovations."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.report.plot import BAND_SIGMAS, TIME, XYZ, Plot, Series, dots
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.thinning import Thinned
from ins_node.geometry import wgs84

SMOOTHED = "purple"
_LEAST_RATIO = 1e-3
_WRAPS_FROM_DEG = {"roll": -180.0, "heading": 0.0}
_UNBROKEN_DEG = 450.0  # an angle that spans no more is drawn unbroken, and only its labels wrap


def broken(columns: Array, run: Recorder, also: Any = False) -> Array:
    """With NaN between legs, and between neighbours where `also` holds, to lift the pen."""
    legs = np.searchsorted(run.pauses_s, columns[0])
    return np.insert(columns, np.flatnonzero((np.diff(legs) != 0) | also) + 1, np.nan, axis=1)


def _on_one_circle(solutions: list[Array], least_deg: float) -> list[Array]:
    """Moves each solution's angles by whole turns. Returns where each then leaps."""
    for columns in solutions[1:]:
        columns[1] -= 360.0 * np.round((columns[1, -1] - solutions[0][1, -1]) / 360.0)
    wraps = np.ptp(solutions[0][1]) > _UNBROKEN_DEG
    leaps = []
    for columns in solutions:
        turns = (columns[1] - least_deg) // 360.0 * wraps
        columns[1] -= 360.0 * turns
        leaps.append(np.diff(turns) != 0)
    return leaps


def state(run: Recorder, name: str, title: str) -> Plot:
    courses = [course for course in (run.forward, run.smoothed) if course]
    solutions = [course.states[name].columns().copy() for course in courses]
    least_deg = _WRAPS_FROM_DEG.get(name)
    leaps = [np.array(False)] * 2 if least_deg is None else _on_one_circle(solutions, least_deg)
    labels = ("forward", "smoothed") if run.smoothed else ("",)
    series = []
    for columns, leap, colour, label in zip(solutions, leaps, ("blue", SMOOTHED), labels):
        time_s, value, sigma, flag = broken(columns, run, leap)
        if (flag == 0).any():
            series.append(Series("line", "grey", time_s, np.where(flag == 0, value, np.nan)))
        if (flag == 1).any():
            value = np.where(flag == 1, value, np.nan)
            series.append(Series("band", colour, time_s, value, half=BAND_SIGMAS * sigma))
            series.append(Series("line", colour, time_s, value, label))
    return Plot(title, TIME, series, wraps_from=least_deg)


def _lines(
    run: Recorder,
    series: Thinned,
    colours: Iterable[str],
    labels: Iterable[str],
    scale: float = 1.0,
) -> list[Series]:
    time_s, *values = broken(series.columns(), run)
    return [
        Series("line", colour, time_s, scale * value, label)
        for value, colour, label in zip(values, colours, labels)
    ]


def _sigmas(run: Recorder, both: tuple[Thinned, Thinned], title: str, *labels: str) -> Plot:
    series = _lines(run, both[0], ("blue", "green"), labels)
    if run.smoothed:
        series += _lines(run, both[1], (SMOOTHED, "sky"), [f"smoothed {each}" for each in labels])
    return Plot(title, TIME, series, log="y")


def position_sigma(run: Recorder) -> Plot:
    both = run.forward.position_sigma, run.smoothed.position_sigma
    return _sigmas(run, both, "Position sigma, m", "horizontal", "vertical")


def attitude_sigma(run: Recorder) -> Plot:
    both = run.forward.angle_sigma, run.smoothed.angle_sigma
    return _sigmas(run, both, "Attitude sigma, °", "tilt", "heading")


def biases(run: Recorder) -> list[Plot]:
    return [
        Plot(title, TIME, _lines(run, series, XYZ, "xyz", scale))
        for series, title, scale in (
            (run.gyro_bias, "Gyro bias, °/h", math.degrees(3600.0)),
            (run.accel_bias, "Accelerometer bias, mg", 1e3 / wgs84.STANDARD_GRAVITY),
        )
    ]


def innovations(run: Recorder) -> list[Plot]:
    plots = []
    if run.fix_innovations[0]:
        series = []
        for metres, colour, label in zip(run.fix_innovations, XYZ, ("north", "east", "down")):
            time_s, miss_m = metres.columns()
            series += dots(time_s, miss_m, colour, label)
        plots.append(Plot("Measured position minus prediction, m", TIME, series))
    for name, ratios in run.test_ratios.items():
        if ratios:
            time_s, ratio = ratios.columns()
            series = dots(time_s, np.maximum(ratio, _LEAST_RATIO), "blue")
            series.append(Series("marks", "red", time_s[ratio > 1], ratio[ratio > 1]))
            title = f"Test ratio of {name}, at worst {ratio.max():.3g}"
            plots.append(Plot(title, TIME, series, log="y", limit=1.0))
    return plots

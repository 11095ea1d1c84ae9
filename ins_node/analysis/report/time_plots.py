"""The plots over the run's time: states, sigmas, biases and innovations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MultipleLocator

from ins_node._types import Array
from ins_node.analysis.plotting import BLUE, GREEN, GREY, ORANGE, RED, XYZ, legend_above, log_scale
from ins_node.analysis.report.panel import Panel, dots, finished, new_axes
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.thinning import Thinned
from ins_node.geometry import wgs84

BAND_SIGMAS = 2.0
_LEAST_RATIO = 1e-3


def time_axes(title: str, run: Recorder) -> Any:
    """With the outages shaded, and a line at each later alignment."""
    unit_s, unit = (3600.0, "h") if run.end_s > 7200 else (1.0, "s")
    axes = new_axes(title, f"time since the first solution, {unit}")
    margin_s = 0.01 * run.end_s or 1.0
    axes.set_xlim(-margin_s, run.end_s + margin_s)
    if unit_s > 1:
        step_h = math.ceil(run.end_s / unit_s / 6)
        hours = np.arange(0, run.end_s / unit_s + 1e-9, step_h)
        axes.set_xticks(hours * unit_s, [f"{hour:g}" for hour in hours])
    full_height = axes.get_xaxis_transform()
    if spans := [(start, end - start) for start, end in run.outages.spans_s()]:
        axes.broken_barh(spans, (0, 1), transform=full_height, color=ORANGE, alpha=0.18, lw=0.8)
    if later_s := run.leg_starts_s[1:]:
        axes.vlines(later_s, 0, 1, transform=full_height, color="black", linestyle=":", lw=0.8)
    return axes


def broken(columns: Array, run: Recorder, also: Any = False) -> Array:
    """With NaN between legs, and between neighbours where `also` holds, to lift the pen."""
    legs = np.searchsorted(run.leg_starts_s, columns[0], side="right")
    return np.insert(columns, np.flatnonzero((np.diff(legs) != 0) | also) + 1, np.nan, axis=1)


def _line(axes: Any, time_s: Array, values: Array, colour: str, label: str = "") -> None:
    marker = "o" if len(values) == 1 else ""
    axes.plot(time_s, values, color=colour, label=label, marker=marker, markersize=3)


def _on_circle(axes: Any, unwrapped_deg: Array, least_deg: float) -> Array:
    """The angles to draw. Up to about a turn they stay unbroken, and only the labels wrap."""

    def wrapped(angle_deg: Any) -> Any:
        return (angle_deg - least_deg) % 360.0 + least_deg

    span_deg = np.ptp(unwrapped_deg)
    if span_deg > 200.0:
        axes.yaxis.set_major_locator(MultipleLocator(90.0))
    if span_deg > 450.0:
        return np.asarray(wrapped(unwrapped_deg))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda tick, _: f"{round(wrapped(round(tick, 9)), 9) + 0.0:.8g}")
    )
    return unwrapped_deg


def state(run: Recorder, name: str, title: str) -> Panel:
    axes = time_axes(title, run)
    columns, jumps = run.states[name].columns().copy(), np.array(False)
    if name in ("roll", "heading"):
        drawn_deg = _on_circle(axes, columns[1], 0.0 if name == "heading" else -180.0)
        jumps = np.abs(np.diff(drawn_deg - columns[1])) > 180.0
        columns[1] = drawn_deg
    time_s, value, sigma, flag = broken(columns, run, jumps)
    meant, band = flag == 1, BAND_SIGMAS * sigma
    reach = np.zeros(len(value))
    if (flag == 0).any():
        _line(axes, time_s, np.where(meant, np.nan, value), GREY)
    if meant.any():
        low, high = value - band, value + band
        axes.fill_between(time_s, low, high, where=meant, color=BLUE, alpha=0.2, lw=0)
        _line(axes, time_s, np.where(meant, value, np.nan), BLUE)
        # A few wide sigmas run off the plot, or they would flatten the line.
        widest = max(0.5 * np.ptp(value[meant]), 2.0 * float(np.median(band[meant])))
        reach[meant] = np.minimum(band[meant], widest)
    least, greatest = np.nanmin(value - reach), np.nanmax(value + reach)
    margin = max(0.06 * (greatest - least), 1e-4)
    axes.set_ylim(least - margin, greatest + margin)
    return finished(axes)


def sigmas(run: Recorder, series: Thinned, title: str, labels: tuple[str, str]) -> Panel:
    time_s, *values = broken(series.columns(), run)
    axes = time_axes(title, run)
    greatest = max(float(np.nanmax(values)), 1e-6)
    log_scale(axes, "y", max(float(np.nanmin(values)), 1e-6 * greatest), greatest)
    for sigma, colour, label in zip(values, (BLUE, GREEN), labels):
        _line(axes, time_s, sigma, colour, label)
    legend_above(axes)
    return finished(axes)


def biases(run: Recorder) -> list[Panel]:
    panels = []
    for series, title, scale in (
        (run.gyro_bias, "Gyro bias, °/h", math.degrees(3600.0)),
        (run.accel_bias, "Accelerometer bias, mg", 1e3 / wgs84.STANDARD_GRAVITY),
    ):
        time_s, *values = broken(series.columns(), run)
        axes = time_axes(title, run)
        for bias, colour, label in zip(values, XYZ, "xyz"):
            _line(axes, time_s, bias * scale, colour, label)
        legend_above(axes)
        panels.append(finished(axes))
    return panels


def innovations(run: Recorder) -> list[Panel]:
    panels = []
    if run.fix_innovations[0]:
        axes = time_axes("Fix minus prediction, m", run)
        for series, colour, label in zip(run.fix_innovations, XYZ, ("north", "east", "down")):
            time_s, metres = series.columns()
            dots(axes, time_s, metres, colour, label)
        legend_above(axes)
        panels.append(finished(axes))
    for name, series in run.test_ratios.items():
        if series:
            time_s, ratio = series.columns()
            axes = time_axes(f"{name}: worst ratio {ratio.max():.3g}", run)
            log_scale(axes, "y", _LEAST_RATIO, max(ratio.max(), 2.0))
            axes.axhline(1.0, color=RED, linewidth=0.8)
            dots(axes, time_s, np.maximum(ratio, _LEAST_RATIO))
            axes.plot(time_s[ratio > 1], ratio[ratio > 1], ".", color=RED, markersize=5)
            panels.append(finished(axes))
    return panels

"""The Allan deviation plot."""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ins_node.analysis.allan import north
from ins_node.analysis.allan.analysis import DEG_PER_H, MILLI_G, Analysis
from ins_node.analysis.allan.deviation import Deviation
from ins_node.analysis.allan.fit import Fit
from ins_node.analysis.allan.summary import north_verdict
from ins_node.analysis.plotting import literal

_COLOURS = "#d55e00", "#009e73", "#0072b2"
_NAME_CHARACTERS, _VERDICT_CHARACTERS = 80, 150  # what fits across the figure, in their fonts


def _panel(
    axes: Any, curve: Deviation, fit: Fit, show_fit: bool, unit: float, white: str, wander: str
) -> None:
    for name, colour, deviation in zip("xyz", _COLOURS, curve.axes.T):
        shown = np.where(deviation > 0, deviation / unit, np.nan)
        axes.loglog(curve.tau_s, shown, ".-", color=colour, linewidth=1, markersize=3, label=name)
    tau_s = curve.tau_s[curve.tau_s >= fit.first_tau_s]
    if show_fit:
        axes.loglog(tau_s, fit.deviation(tau_s) / unit, color="black", linewidth=1.6, label="fit")
    label = f"white noise {'at most ' if fit.white_is_hidden else ''}{white}"
    axes.loglog(tau_s, fit.white / np.sqrt(tau_s) / unit, "--", color="0.4", label=label)
    if fit.wander_is != "hidden":
        label = f"bias instability {'roughly ' if fit.wander_is == 'rough' else ''}{wander}"
        axes.axhline(fit.wander / unit, linestyle=":", color="0.4", label=label)
    axes.set_xlabel("averaging time, s")
    axes.grid(which="both", color="0.92")


def write_plot(path: Path, analysis: Analysis, name: str) -> None:
    figure = Figure(figsize=(12, 6), dpi=110)
    FigureCanvasAgg(figure)  # needs no display, and leaves the caller's backend alone
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    seen, show_fit = analysis.measured, not analysis.vertical_only
    figures = f"{seen.gyro_noise:.3g} °/√h", f"{seen.gyro_bias_instability:.3g} °/h"
    _panel(left, analysis.gyro_curve, analysis.gyro, show_fit, DEG_PER_H, *figures)
    if abs(analysis.latitude_deg) <= north.HIGHEST_LATITUDE_DEG:
        rate = north.level_earth_rate(analysis.latitude_deg) / DEG_PER_H
        left.axhline(rate, color="#cc79a7", linewidth=1, label="level part of the Earth's rate")
    figures = f"{seen.accel_noise:.3g} m/s/√h", f"{seen.accel_bias_instability:.3g} mg"
    _panel(right, analysis.accel_curve, analysis.accel, show_fit, MILLI_G, *figures)
    for axes, title, unit in (left, "Gyros", "°/h"), (right, "Accelerometers", "mg"):
        axes.set(title=title, ylabel=f"Allan deviation, {unit}")
        axes.legend(fontsize=8)
    name = literal(name if len(name) <= _NAME_CHARACTERS else "…" + name[1 - _NAME_CHARACTERS :])
    tilted = ", on a base that tilts" if analysis.vertical_only else ""
    figure.suptitle(
        f"{name}: {analysis.duration_s:.0f} s at {analysis.rate_hz:.4g} Hz{tilted}", usetex=False
    )
    verdict = textwrap.fill(north_verdict(analysis), _VERDICT_CHARACTERS)
    figure.text(0.5, 0.02, verdict, ha="center", fontsize=9)
    figure.subplots_adjust(left=0.07, right=0.98, top=0.89, bottom=0.17, wspace=0.18)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Glyph|Matplotlib currently does not support)")
        figure.savefig(path)

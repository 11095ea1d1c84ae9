"""compare.png: both tracks, and each error over time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ins_node._types import Array
from ins_node.analysis.compare.differences import Comparison, Difference
from ins_node.analysis.plotting import BLUE, GREEN, legend_above, literal, style
from ins_node.analysis.thinning import Thinned

_BAND_SIGMAS = 2.0  # about 95 % of honest errors lie inside
_BUCKETS = 3000  # more than one for each pixel across the figure, so thinning does not show
_MANY_POINTS = 200  # more would merge as large dots
_LEAST_SCALE = 1e-9  # in the error's unit: an axis cannot have a height of zero
# Errors of over this many times the 95th percentile would flatten the rest, so the axis then ends
# at the second figure times that percentile.
_WILD_RATIO, _SHOWN_RATIO = 20.0, 3.0
_BAND_RATIO = 2.0  # of the worst error: a wider band is cut off, so that the errors stay readable
_HEADROOM = 1.08  # of the worst error, to keep its dot clear of the frame
_NAME_CHARACTERS = 60  # two such names fit across the figure
_SIZES_ONLY = ("horizontal", "velocity", "tilt")


def _thinned(time_s: Array, *columns: Array) -> Array:
    series = Thinned(range(1, len(columns) + 1), _BUCKETS)
    series.add(time_s, *columns)
    return series.columns()


def _error_panel(axes: Any, all_time_s: Array, difference: Difference) -> None:
    sigmas = [] if difference.sigma is None else [difference.sigma]
    time_s, error, *sigmas = _thinned(all_time_s, difference.error, *sigmas)
    axes.plot(time_s, error, ".", color=BLUE, markersize=2 if len(error) > _MANY_POINTS else 5)
    signed, worst = difference.name not in _SIZES_ONLY, max(np.nanmax(np.abs(error)), _LEAST_SCALE)
    title = f"{difference.name.replace('_', ' ').capitalize()} error, {difference.unit}"
    usual = np.nanpercentile(np.abs(difference.error), 95)
    if worst > _WILD_RATIO * usual > 0.0:
        title, worst = f"{title} (off the scale: up to {worst:.3g})", _SHOWN_RATIO * usual
    for sigma in sigmas:
        band, label = _BAND_SIGMAS * sigma, f"{_BAND_SIGMAS:g} sigma, as reported"
        axes.fill_between(time_s, -band * signed, band, color=BLUE, alpha=0.2, lw=0, label=label)
        legend_above(axes)
        worst = min(np.nanmax(np.append(band, worst)), _BAND_RATIO * worst)
    axes.set_ylim(-_HEADROOM * worst if signed else 0.0, _HEADROOM * worst)
    axes.set_title(title)


def _track_panel(axes: Any, time_s: Array, own_ne: Array, true_ne: Array) -> None:
    _, north, east = _thinned(time_s, *true_ne.T)
    axes.plot(east, north, ".", color=GREEN, alpha=0.5, ms=5, mew=0, label="reference")
    _, north, east = _thinned(time_s, *own_ne.T)
    axes.plot(east, north, color=BLUE, label="trajectory")
    axes.set(xlabel="east", ylabel="north", title="Track, m")
    axes.set_aspect("equal", adjustable="datalim")
    legend_above(axes)


def write_plot(path: Path, comparison: Comparison, trajectory: str, reference: str) -> None:
    time_s = (comparison.stamp_ns - comparison.stamp_ns[0]) / 1e9
    rows, tracks = len(comparison.differences), comparison.tracks_ne_m
    with style():
        figure = Figure(figsize=(12, max(1.6 * rows + 1, 5)), dpi=110, constrained_layout=True)
        grid, axes = figure.add_gridspec(rows, 2 if tracks else 1), None
        if tracks:
            _track_panel(figure.add_subplot(grid[:, 0]), time_s, *tracks)
        for row, difference in enumerate(comparison.differences):
            axes = figure.add_subplot(grid[row, -1], sharex=axes)
            _error_panel(axes, time_s, difference)
            if row == rows - 1:
                axes.set_xlabel("time since the first comparison, s")
        names = (
            name if len(name) <= _NAME_CHARACTERS else "…" + name[1 - _NAME_CHARACTERS :]
            for name in (trajectory, reference)
        )
        figure.suptitle(literal(" against ".join(names)))
        figure.savefig(path)

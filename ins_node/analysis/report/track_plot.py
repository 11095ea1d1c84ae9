"""The track from above, with fixes and outages."""

from __future__ import annotations

from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.plotting import BLUE, GREEN, GREY, ORANGE, legend_above
from ins_node.analysis.report.panel import Panel, finished, new_axes
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.time_plots import broken
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import to_ecef
from ins_node.geometry.rotations import quaternion_to_matrix
from ins_node.geometry.vector import vec

_LEAST_SPAN_M = 0.05
_STRAY_M = 20.0
_KILOMETRES_FROM_M = 5e3


def _track_and_fixes(run: Recorder) -> tuple[Array, Array]:
    """Time, north, east and known; and the fixes' north and east. All passes share an origin."""
    fixes_ne = np.zeros((2, 0))
    if run.origin is None:
        return run.local_track.columns(), fixes_ne
    origin_e, q_e_origin = run.origin
    north_east_e = quaternion_to_matrix(q_e_origin).T[:2]
    if fixes := run.inputs.fixes():
        _, lat, lon, height_m = fixes.columns()
        height_m = np.where(np.isnan(height_m), wgs84.vertical(vec(origin_e))[1], height_m)
        fixes_ne = north_east_e @ (to_ecef(np.degrees(lat), np.degrees(lon), height_m) - origin_e).T
    columns = run.earth_track.columns()
    track_ne = north_east_e @ (columns[1:4] - origin_e[:, None])
    return np.vstack([columns[0], track_ne, columns[4]]), fixes_ne


def _frame(axes: Any, track_ne: Array, fixes_ne: Array) -> None:
    """To scale, and not stretched by a stray fix."""
    centre, span_m = track_ne.mean(axis=1, keepdims=True), np.ptp(track_ne, axis=1).max()
    near = np.hypot(*(fixes_ne - centre)) < 1.5 * span_m + _STRAY_M
    shown = np.hstack([track_ne, fixes_ne[:, near]])
    north, east = (shown.min(axis=1) + shown.max(axis=1)) / 2
    aspect = axes.bbox.width / axes.bbox.height
    half_m = 0.55 * max(np.ptp(shown[0]), np.ptp(shown[1]) / aspect, _LEAST_SPAN_M)
    axes.set_xlim(east - half_m * aspect, east + half_m * aspect)
    axes.set_ylim(north - half_m, north + half_m)
    if half_m > _KILOMETRES_FROM_M:
        axes.set_title("Track, km")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda metres, _: f"{metres / 1e3:g}")


def track(run: Recorder) -> Panel:
    columns, fixes_ne = _track_and_fixes(run)
    time_s, north, east, flag = broken(columns, run)
    known, in_outage = flag == 1, np.zeros(len(time_s), bool)
    for start_s, end_s in run.outages.spans_s():
        in_outage |= (time_s >= start_s) & (time_s <= end_s)
    axes = new_axes("Track, m", "east", height_in=4.5)
    axes.set_ylabel("north", labelpad=1)
    if fixes_ne.size:
        axes.plot(*fixes_ne[::-1], ".", color=GREEN, alpha=0.5, ms=5, mew=0, label="fixes")
    for shown, label, colour, width in (
        (flag == 0, "lost", GREY, 0.8),
        (known, "solution", BLUE, 1.0),
        (known & in_outage, "outage", ORANGE, 2.0),
    ):
        if shown.any():
            axes.plot(np.where(shown, east, np.nan), north, color=colour, lw=width, label=label)
    axes.plot(east[0], north[0], "o", color="black", fillstyle="none", label="start")
    framed = known if known.any() else flag == 0
    _frame(axes, np.array([north[framed], east[framed]]), fixes_ne)
    legend_above(axes)
    return finished(axes)

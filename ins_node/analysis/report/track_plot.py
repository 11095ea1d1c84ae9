"""The track from above, with fixes and outages."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.analysis.report.course import Course
from ins_node.analysis.report.plot import Plot, Series
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.time_plots import SMOOTHED, broken
from ins_node.analysis.report.words import rounded
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import to_ecef
from ins_node.geometry.rotations import quaternion_to_matrix
from ins_node.geometry.vector import vec

_STEPS = 5  # of colour: page.css has as many


def _north_east_m(origin: tuple[Array, Array], points_e: Array) -> Array:
    return np.asarray(quaternion_to_matrix(origin[1]).T[:2] @ (points_e - origin[0]).T)


def track_of(run: Recorder, course: Course) -> Array:
    """Time, north, east and known. All passes share an origin."""
    if run.origin is None or not course.earth_track:
        columns = course.local_track.columns()
        if run.local_fixes:  # before the first, it was not in their frame
            columns = columns[:, columns[0] >= min(run.local_fixes.columns()[0, 0], columns[0, -1])]
        return columns
    columns = course.earth_track.columns()
    return np.vstack([columns[0], _north_east_m(run.origin, columns[1:4].T), columns[4]])


def fixes_of(run: Recorder) -> Array:
    """North and east."""
    if run.origin is None and run.local_fixes:
        return run.local_fixes.columns()[1:]
    if run.origin is None or not (fixes := run.inputs.fixes()):
        return np.zeros((2, 0))
    _, lat, lon, height_m = fixes.columns()
    height_m = np.where(np.isnan(height_m), wgs84.vertical(vec(run.origin[0]))[1], height_m)
    return _north_east_m(run.origin, to_ecef(np.degrees(lat), np.degrees(lon), height_m))


def track(run: Recorder) -> Plot:
    time_s, north, east, flag = broken(track_of(run, run.forward), run)
    known, in_outage = flag == 1, np.zeros(len(time_s), bool)
    for start_s, end_s in run.outages.spans_s():
        in_outage |= (time_s >= start_s) & (time_s <= end_s)
    series = []
    if (fixes := fixes_of(run)).size:  # a stray one must not stretch the plot
        label = "measured" if run.origin is None else "fixes"
        series.append(Series("marks", "green", fixes[1], fixes[0], label, scales=False))
    if (flag == 0).any():
        lost = np.where(flag == 0, east, np.nan), north
        series.append(Series("line", "grey", *lost, "lost", time=time_s, scales=not known.any()))
    if known.any():
        shown, label = np.where(known, east, np.nan), "forward" if run.smoothed else "solution"
        series.append(Series("line", "blue", shown, north, label, time=time_s))
    if (known & in_outage).any():
        shown = np.where(known & in_outage, east, np.nan)
        series.append(Series("wide", "orange", shown, north, "outage", time=time_s))
    series.append(Series("ring", "black", east[:1], north[:1], "start", scales=False))
    if run.smoothed:
        time_s, north, east, flag = broken(track_of(run, run.smoothed), run)
        shown = np.where(flag == 1, east, np.nan)
        series.append(Series("line", SMOOTHED, shown, north, "smoothed", time=time_s))
    return Plot("Track, m north", "m east", series, kind="track")


def by_sigma(run: Recorder) -> Plot:
    """The delivered track, in steps of its horizontal sigma that are even in the logarithm."""
    time_s, north, east, flag = broken(track_of(run, run.delivered), run)
    sigma_m = np.interp(time_s, *run.delivered.position_sigma.columns()[:2]).clip(1e-3)
    series = []
    if (known := flag == 1).any():
        edges_m = np.geomspace(sigma_m[known].min(), sigma_m[known].max(), _STEPS + 1)[1:]
        steps = np.where(known, np.searchsorted(edges_m[:-1], sigma_m), -1)
        for step in np.unique(steps[known]).tolist():
            own = steps == step
            own[1:] |= own[:-1] & known[1:]  # so that the stretches meet
            label, shown = f"to {rounded(edges_m[step])} m", np.where(own, east, np.nan)
            series.append(Series("wide", f"step{step}", shown, north, label, time=time_s))
    return Plot("Sigma of the track, m north", "m east", series, kind="track")

"""The plots of what came before navigation: the alignment's convergence and the IMU's timing."""

from __future__ import annotations

import numpy as np

from ins_node.analysis.plotting import BLUE, GREEN, RED, legend_above, log_scale
from ins_node.analysis.report.inputs import Inputs
from ins_node.analysis.report.panel import Panel, dots, finished, new_axes
from ins_node.analysis.report.time_plots import BAND_SIGMAS
from ins_node.geometry.arrays import signed_deg
from ins_node.navigator.status import AlignmentResult

_AT_REST = "time at rest, s"
_REACH_RATIO = 4.0  # of the typical band: the wide first estimates must not flatten the rest
_LEAST_REACH_DEG, _LEAST_SIGMA_DEG = 1e-4, 1e-6  # an ideal sensor would leave an axis no height
_FLOOR_SHARE = 0.03  # of the panel's height: a logarithmic axis has no place for zero
# Counts. The axis starts below one, so that a single interval shows, and empty bins lie off it.
_LOWEST_COUNT, _NO_COUNT = 0.7, 0.01


def convergence(alignment: AlignmentResult) -> list[Panel]:
    if not alignment.history:
        return []
    rest_s, roll, pitch, heading, sigma = np.array(alignment.history, float).T
    axes = new_axes("Tilt minus its last value, °", _AT_REST)
    for angle, colour, label in (roll, RED, "roll"), (pitch, GREEN, "pitch"):
        axes.plot(rest_s, signed_deg(angle - angle[-1]), ".-", color=colour, label=label)
    legend_above(axes)
    panels = [finished(axes)]
    found = np.isfinite(heading) & np.isfinite(sigma)
    if found.any():
        rest_s, heading, sigma = rest_s[found], heading[found], sigma[found]
        heading, band = heading[-1] + signed_deg(heading - heading[-1]), BAND_SIGMAS * sigma
        axes = new_axes("Heading by the gyros, °", _AT_REST)
        axes.fill_between(rest_s, heading - band, heading + band, color=BLUE, alpha=0.2, lw=0)
        axes.plot(rest_s, heading, ".-", color=BLUE)
        typical = float(np.median(np.abs(heading - heading[-1]) + band))
        reach = min(max(_REACH_RATIO * typical, _LEAST_REACH_DEG), 180.0)
        axes.set_ylim(heading[-1] - reach, heading[-1] + reach)
        panels.append(finished(axes))
        axes = new_axes("Sigma of that heading, °", _AT_REST)
        least, greatest = (max(end, _LEAST_SIGMA_DEG) for end in (sigma.min(), sigma.max()))
        log_scale(axes, "y", least, greatest)
        axes.plot(rest_s, sigma, ".-", color=BLUE)
        panels.append(finished(axes))
    return panels


def timing(inputs: Inputs) -> list[Panel]:
    histogram = inputs.interval_s
    if not histogram.counts.any():
        return []
    number, interval_s = inputs.intervals.columns()
    rising = interval_s > 0
    axes = new_axes("Interval between stamps, ms", "IMU sample")
    filled = np.flatnonzero(histogram.counts)
    edges_ms = 1e3 * histogram.EDGES[filled[0] : filled[-1] + 2]
    log_scale(axes, "y", edges_ms[0], edges_ms[-1])
    dots(axes, number, np.where(rising, 1e3 * interval_s, np.nan))
    if not rising.all():
        floor, along = np.full(np.count_nonzero(~rising), _FLOOR_SHARE), axes.get_xaxis_transform()
        axes.plot(number[~rising], floor, "v", color=RED, ms=4, transform=along, label="≤ 0")
        legend_above(axes)
    over_time = finished(axes)
    axes = new_axes("Count of intervals", "interval, ms")
    counts = histogram.counts[filled[0] : filled[-1] + 1]
    log_scale(axes, "x", edges_ms[0], edges_ms[-1])
    log_scale(axes, "y", _LOWEST_COUNT, float(counts.max()))
    heights = np.maximum(counts, _NO_COUNT)
    axes.stairs(heights, edges_ms, baseline=_NO_COUNT, fill=True, color=BLUE, lw=0.6)
    return [over_time, finished(axes)]

"""How the first alignment converged."""

from __future__ import annotations

import numpy as np

from ins_node.analysis.report.plot import BAND_SIGMAS, Plot, Series
from ins_node.geometry.arrays import signed_deg
from ins_node.navigator.status import AlignmentResult

_AT_REST = "time at rest, s"
_REACH_RATIO = 4.0  # of the typical band: the wide first estimates must not flatten the rest
_LEAST_REACH_DEG = 1e-4  # an ideal sensor would leave an axis no height


def convergence(alignment: AlignmentResult) -> list[Plot]:
    if not alignment.history:
        return []
    rest_s, roll, pitch, heading, sigma = np.array(alignment.history, float).T
    tilt = [
        Series("line", colour, rest_s, signed_deg(angle - angle[-1]), label)
        for angle, colour, label in ((roll, "red", "roll"), (pitch, "green", "pitch"))
    ]
    plots = [Plot("Tilt minus its last value, °", _AT_REST, tilt)]
    found = np.isfinite(heading) & np.isfinite(sigma)
    if found.any():
        rest_s, heading, sigma = rest_s[found], heading[found], sigma[found]
        heading, band = heading[-1] + signed_deg(heading - heading[-1]), BAND_SIGMAS * sigma
        typical = float(np.median(np.abs(heading - heading[-1]) + band))
        reach = min(max(_REACH_RATIO * typical, _LEAST_REACH_DEG), 180.0)
        shown = heading[-1] - reach, heading[-1] + reach
        series = [
            Series("band", "blue", rest_s, heading, half=band),
            Series("line", "blue", rest_s, heading),
        ]
        sigmas = [Series("line", "blue", rest_s, sigma)]
        plots += [
            Plot("Heading by the gyros, °", _AT_REST, series, y_range=shown, wraps_from=0.0),
            Plot("Sigma of that heading, °", _AT_REST, sigmas, log="y"),
        ]
    return plots

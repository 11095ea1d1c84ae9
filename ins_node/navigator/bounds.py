"""The errors that the solution stays within with a probability of 95 %, over all hypotheses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.control_status import NO_HEADING
from ins_node.filter.estimator import local_axes, point
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import ZERO, dot, sub
from ins_node.hypotheses.bank import apart_rad, odds
from ins_node.navigator.output.solution import Solution

_SHARE = 0.95
ON_A_LINE, _IN_A_CIRCLE = 1.960, 2.448  # sigmas that hold that share of a Gaussian
ANY_HEADING_DEG = 180.0


def level_bound_m(minor_m2: Array, major_m2: Array) -> Array:
    """Within 1 % of the exact radius, for an ellipse of any shape."""
    factor = ON_A_LINE + (_IN_A_CIRCLE - ON_A_LINE) * (minor_m2 / major_m2) ** 1.5
    return np.asarray(factor * np.sqrt(major_m2))


def _reach(apart: Sequence[float], weights: Sequence[float]) -> float:
    """How far from the leader one must go to take in that share of the weight."""
    order = np.argsort(apart)
    totals = np.cumsum(np.array(weights)[order])
    return float(apart[order[np.searchsorted(totals, _SHARE * totals[-1])]])


def bounds(row: Solution, hypotheses: Records[Hypothesis]) -> tuple[float, float]:
    """Of the level position in metres, and of the heading in degrees.

    The published covariance is the mixture's, but a Gaussian of that size can miss a far rival.
    """
    leader = hypotheses[0]["estimator"]
    north, east, _ = local_axes(leader)
    level = np.array([north, east])
    minor_m2, major_m2 = np.linalg.eigvalsh(level @ row["covariance"][:3, :3] @ level.T).clip(1e-18)
    position_m = float(level_bound_m(minor_m2, major_m2))
    heading_deg = ON_A_LINE * float(row["sigma_roll_pitch_heading_deg"][2])
    if len(hypotheses) > 1:
        others = [hypotheses[i]["estimator"] for i in range(len(hypotheses))]
        weights = [1.0, *(odds(hypotheses, i) for i in range(1, len(hypotheses)))]
        steps_e = [sub(point(other, ZERO)[0], point(leader, ZERO)[0]) for other in others]
        apart_m = [math.hypot(dot(step_e, north), dot(step_e, east)) for step_e in steps_e]
        apart_deg = [abs(math.degrees(apart_rad(leader, other))) for other in others]
        position_m = math.hypot(position_m, _reach(apart_m, weights))
        heading_deg = math.hypot(heading_deg, _reach(apart_deg, weights))
    if row["heading_source"] == NO_HEADING:
        return position_m, ANY_HEADING_DEG
    return position_m, min(heading_deg, ANY_HEADING_DEG)

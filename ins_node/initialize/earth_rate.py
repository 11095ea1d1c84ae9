"""What the gyros alone make of the Earth's rate in a fit. Never a false north."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node.filter.backward import Errors
from ins_node.geometry.wgs84 import OMEGA
from ins_node.inertial import north
from ins_node.initialize.iteration import Fit
from ins_node.initialize.linear import solve
from ins_node.initialize.trajectory import EARTH

# Uneven stamps and a wrong lever arm turn what manoeuvres show by this much, however many they are.
MANOEUVRE_RAD = math.radians(2.0)
_EARTH_RATES = 10.0  # a prior so wide that the data decide
_CONTRADICTION = 5.0  # sigmas between north by the gyros and by the manoeuvres


class EarthRate(NamedTuple):
    """Its level part, as measured."""

    rate: float
    sigma: float
    heading_sigma_deg: float  # by that alone
    fault: str | None  # why it cannot be the Earth's


def measured(found: Fit) -> EarthRate:
    """Solves the last iteration again, with the Earth's rate among the unknowns."""
    mean, covariance = found.linear.prior
    covariance, level = covariance.copy(), found.c_en(-1)[:, :2]
    covariance[EARTH, EARTH] += level @ level.T * (_EARTH_RATES * OMEGA) ** 2
    means, covariances = solve(found.linear._replace(prior=Errors(mean, covariance))).errors
    expected, (less, west) = OMEGA * level[2, 0], means[-1, EARTH] @ level
    sigma, across = np.sqrt(np.diagonal(level.T @ covariances[-1][EARTH, EARTH] @ level))
    rate, fault = math.hypot(expected - less, west), None
    seen = f"the gyros measure {math.degrees(rate) * 3600:.1f} deg/h level"
    if abs(less) > north.rate_slack(sigma):
        fault = seen + north.NOT_THE_EARTH
    elif abs(west) > _CONTRADICTION * math.hypot(across, MANOEUVRE_RAD * expected):
        fault = f"{seen}, in a direction that the manoeuvres contradict: check imu.grade"
    return EarthRate(rate, sigma, math.degrees(sigma / max(expected, 1e-12)), fault)

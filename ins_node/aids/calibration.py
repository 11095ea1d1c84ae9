"""Warnings, and a wider sigma, where a sensor's delay or place is not as configured."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids import sensor_model
from ins_node.aids.contract import AidState, Finding, Inflation
from ins_node.aids.error_states import DELAY, LEVER_ARM, MOUNTING
from ins_node.filter.estimator import Estimator
from ins_node.geometry.vector import dot

_NOTABLE_DELAY_S = 0.2  # well beyond a serial line's
NOTABLE_M, NOTABLE_RAD = 0.05, math.radians(3.0)  # more than a ruler and an eye miss by
_SHARE = 0.25  # of a squared disagreement: the other answer is then within two sigmas


def is_notable(estimator: Estimator, state: AidState, slots: range, least: float) -> bool:
    """Whether any of these errors is beyond `least` by two sigmas."""
    estimate, covariance = estimator["estimate"], estimator["covariance"]
    places = (state["places"][slot] for slot in slots)
    return any(
        at and abs(estimate[at]) > least + 2.0 * math.sqrt(max(covariance[at, at], 0.0))
        for at in places
    )


def delay_finding(
    name: str, noun: str, estimator: Estimator, state: AidState, given_s: float | None
) -> Iterator[Finding]:
    if is_notable(estimator, state, range(DELAY, DELAY + 1), _NOTABLE_DELAY_S):
        delay_s = (given_s or 0.0) + sensor_model.error(estimator, state["places"], DELAY)
        message = (
            f"The {noun} are stamped {delay_s:.2f} s late, which is allowed for. Set {name}.delay "
            f"to {delay_s:.2f} to have that from the start."
        )
        yield Finding(f"{name}_delay", message, active=False)


@kernel
def inflate(estimator: Estimator, places: Array, given_s: float, inflation: Inflation) -> None:
    """Where a sensor of position and the IMU disagree on time or base_link, either may be right."""
    at, delay_s = places[DELAY], given_s
    if at:  # as the data alone have it, where they outweigh the prior
        gained = 1.0 - estimator["covariance"][at, at] / estimator["prior_sigma"][at] ** 2
        delay_s += estimator["estimate"][at] / max(gained, 0.5)
    inflation["lag_s2"] += min(abs(delay_s), _NOTABLE_DELAY_S) ** 2  # a long one is the sensor's
    roll, pitch, yaw = sensor_model.errors(estimator, places, MOUNTING)
    inflation["tilt_rad2"] += _SHARE * (roll * roll + pitch * pitch)
    inflation["heading_rad2"] += _SHARE * yaw * yaw
    lever_b = sensor_model.errors(estimator, places, LEVER_ARM)
    for i in range(3):
        inflation["position_ned_m2"][i] += _SHARE * dot(lever_b, lever_b)

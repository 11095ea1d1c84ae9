"""The covariance of base_link: the filter's, with the doubts that it does not hold."""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

import numpy as np

from ins_node._compiled import kernel
from ins_node._records import Floats3, Records
from ins_node._types import Array, Vec3
from ins_node.aids.contract import Inflation
from ins_node.aids.control_status import LOST, NO_HEADING, POSITION, ever_held
from ins_node.filter.estimator import horizontal_sigma, local_axes, point, q_eb, variance_along
from ins_node.fusion import hooks
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import ZERO, axes, cross, dot, norm, rotate, scale, store, sub, vec
from ins_node.hypotheses import mixture
from ins_node.hypotheses.bank import Bank
from ins_node.inertial import mechanization, states
from ins_node.inertial.linalg import copy_matrix, corner, product, transposed
from ins_node.inertial.states import ATTITUDE, GYRO_DELAY, MOVING, VELOCITY, add_along, add_skew

UNKNOWN_HEADING_SIGMA_RAD = math.pi / math.sqrt(3.0)  # of a heading that could be any
LEAST_VARIANCE = 1e-18  # keeps every published covariance positive definite
_LINEAR_RAD = math.radians(25.0)  # a search that is less sure may have dropped the true heading
_ASTRAY_S = 2.0  # how long the leader can go the wrong way before positions correct it


class Uncertainty(TypedDict):
    stale: bool
    more: Inflation
    covariance: Annotated[Array, 9, 9]  # position and rotation in ECEF axes, then velocity in b
    sigma_position_ned_m: Floats3
    sigma_velocity_ned_mps: Floats3
    rotation_covariance_n: Annotated[Array, 3, 3]


@kernel
def along(covariance: Array, at: int, a: Vec3, b: Vec3) -> float:
    total = 0.0
    for i in range(3):
        total += a[i] * dot(vec(covariance[at + i], at), b)
    return total


@kernel
def gather(more: Inflation, bank: Bank, hypotheses: Records[Hypothesis]) -> float:
    """What the aids and the bank add. Returns the sigma to add to the velocity's."""
    store(more["position_ned_m2"], ZERO)
    more["lag_s2"] = more["tilt_rad2"] = more["heading_rad2"] = 0.0
    hooks.inflate(hypotheses[0], more)
    return mixture.add(bank, hypotheses, more)


@kernel
def refresh(published: Uncertainty, bank: Bank, hypotheses: Records[Hypothesis]) -> None:
    combine(
        published, hypotheses[0], bank["spread_rad"], gather(published["more"], bank, hypotheses)
    )


@kernel
def combine(
    published: Uncertainty, hypothesis: Hypothesis, spread_rad: float, apart_mps: float
) -> None:
    """With the doubts in `more`, and the spread of the headings that compete."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    r_e, v_e, lever_e = point(estimator, ZERO)
    _, v_imu_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    vehicle, north_east_down = axes(q_eb(estimator)), local_axes(estimator)
    rows = np.zeros((9, MOVING))
    add_skew(rows, 0, ATTITUDE, lever_e)
    for i in range(3):
        rows[i, states.POSITION + i] = 1.0
        rows[3 + i, ATTITUDE + i] = -1.0
        store(rows[6 + i], vehicle[i], VELOCITY)
        store(rows[6 + i], cross(v_imu_e, vehicle[i]), ATTITUDE)
    covariance = product(
        rows, transposed(product(rows, corner(estimator["covariance"], MOVING, MOVING)))
    )
    more, down = published["more"], north_east_down[2]
    # While headings compete, the leader may be driving off the wrong way between positions.
    heading_variance, drift_e = spread_rad**2, scale(v_e, spread_rad)
    swing_e = scale(drift_e, _ASTRAY_S)
    if control["heading_source"] == NO_HEADING and spread_rad == 0.0:
        heading_variance = UNKNOWN_HEADING_SIGMA_RAD**2
        # With no sensor of position, the whole track could lie in any direction from the start.
        if control["georeferenced"] and not ever_held(control, POSITION):
            swing_e, drift_e = sub(sub(r_e, lever_e), vec(control["began_e"])), v_e
    own_variance = variance_along(estimator, ATTITUDE, down)
    if control["heading_source"] == NO_HEADING and heading_variance + own_variance > _LINEAR_RAD**2:
        heading_variance = max(heading_variance, UNKNOWN_HEADING_SIGMA_RAD**2)
    # base_link lies on a circle about the sensor of position, as far as the heading is unknown.
    circle_m2 = norm(vec(control["sensor_b"])) ** 2 * (1.0 - math.exp(-0.5 * heading_variance))
    heading_variance += more["attitude_share"] * own_variance
    tilt_variance = 0.5 * more["attitude_share"] * horizontal_sigma(estimator, ATTITUDE) ** 2
    add_along(covariance, 3, down, heading_variance + more["heading_rad2"])
    add_along(covariance, 0, v_e, more["lag_s2"])
    rate_e = rotate(q_ep, vec(estimator["rate_p"]))
    add_along(covariance, 3, rate_e, estimator["covariance"][GYRO_DELAY, GYRO_DELAY])
    lost_variance = 0.5 * control["lost_sigma_m"] ** 2
    lost_speed = control["lost_speed_mps"] if control["position"] == LOST else apart_mps
    for i in range(3):
        axis_e = north_east_down[i]
        level = 1.0 if i < 2 else 0.0
        extra = lost_variance + level * (dot(swing_e, swing_e) + circle_m2)
        add_along(covariance, 0, axis_e, extra + more["position_ned_m2"][i])
        add_along(covariance, 3, axis_e, level * (tilt_variance + more["tilt_rad2"]))
        covariance[6 + i, 6 + i] += lost_speed**2
        variance = along(estimator["covariance"], VELOCITY, axis_e, axis_e) + lost_speed**2
        variance += level * dot(drift_e, drift_e)
        published["sigma_velocity_ned_mps"][i] = math.sqrt(max(variance, LEAST_VARIANCE))
    for i in range(9):
        covariance[i, i] = max(covariance[i, i], LEAST_VARIANCE)
    copy_matrix(published["covariance"], covariance)
    for i in range(3):
        variance = along(covariance, 0, north_east_down[i], north_east_down[i])
        published["sigma_position_ned_m"][i] = math.sqrt(max(variance, LEAST_VARIANCE))
        for j in range(3):
            entry = along(covariance, 3, north_east_down[i], north_east_down[j])
            published["rotation_covariance_n"][i, j] = entry
    published["stale"] = False

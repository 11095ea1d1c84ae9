"""The covariance of base_link: the filter's, with the doubts that it does not hold."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Record, Vec3
from ins_node.aids import common
from ins_node.geometry.vector import (
    ZERO,
    axes,
    cross,
    dot,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.error_model import (
    ATTITUDE,
    GNSS_DELAY,
    MOVING,
    POSITION,
    VELOCITY,
    add_outer,
    add_skew,
)
from ins_node.inertial.estimator import local_axes, point, q_eb
from ins_node.inertial.linalg import copy_matrix, product, transposed

UNKNOWN_HEADING_SIGMA_RAD = math.pi / math.sqrt(3.0)  # of a heading that could be any
LEAST_VARIANCE = 1e-18
_ASTRAY_S = 2.0

UNCERTAINTY = record_type(
    stale=np.bool_,
    covariance=(9, 9),  # position and rotation in ECEF axes, then velocity in b
    sigma_position_ned_m=3,
    sigma_velocity_ned_mps=3,
    rotation_covariance_n=(3, 3),
)


@kernel
def along(covariance: Array, at: int, a: Vec3, b: Vec3) -> float:
    total = 0.0
    for i in range(3):
        total += a[i] * dot(vec(covariance[at + i], at), b)
    return total


@kernel
def refresh(doubt: Record, hypothesis: Record, spread_rad: float) -> None:
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    r_e, v_e, lever_e = point(estimator, ZERO)
    v_imu_e = mechanization.get_ecef(estimator["strapdown"])[1]
    vehicle, north_east_down = axes(q_eb(estimator)), local_axes(estimator)
    rows = np.zeros((9, MOVING))
    add_skew(rows, 0, ATTITUDE, lever_e)
    for i in range(3):
        rows[i, POSITION + i] = 1.0
        rows[3 + i, ATTITUDE + i] = -1.0
        store(rows[6 + i], vehicle[i], VELOCITY)
        store(rows[6 + i], cross(v_imu_e, vehicle[i]), ATTITUDE)
    covariance = product(rows, transposed(product(rows, estimator["covariance"])))

    down = north_east_down[2]
    # While headings compete, the leader may be driving off the wrong way between fixes.
    heading_variance, drift_e = spread_rad**2, scale(v_e, spread_rad)
    swing_e = scale(drift_e, _ASTRAY_S)
    if context["heading_source"] == common.NO_HEADING and spread_rad == 0.0:
        heading_variance = UNKNOWN_HEADING_SIGMA_RAD**2
        # With no fixes, the whole track could lie in any direction from the origin.
        if context["georeferenced"] and not hypothesis["gnss"]["holding"]:
            swing_e, drift_e = sub(r_e, vec(context["origin_e"])), v_e
    elif context["heading_source"] == common.FROM_MAGNETOMETER:
        heading_variance += (
            hypothesis["magnetometer"]["sigma_rad"] ** 2
        )  # no averaging removes a bent field
    add_outer(covariance, 3, 3, down, scale(down, heading_variance))
    # Where the IMU's clock and the receiver's disagree, either may be the wrong one.
    lag_e = scale(v_e, float(estimator["estimate"][GNSS_DELAY]))
    add_outer(covariance, 0, 0, lag_e, lag_e)
    lost_variance = 0.5 * context["lost_sigma_m"] ** 2
    lost_speed = hypothesis["gravity"]["lost_speed_mps"] if context["tethered"] else 0.0
    tilt_variance = hypothesis["gravity"]["tilt_variance"] if context["tethered"] else 0.0
    for i in range(3):
        axis_e = north_east_down[i]
        level = 1.0 if i < 2 else 0.0
        extra = lost_variance + level * dot(swing_e, swing_e)
        extra += hypothesis["gnss"]["lasting_sigma_m"][i] ** 2
        add_outer(covariance, 0, 0, axis_e, scale(axis_e, extra))
        add_outer(covariance, 3, 3, axis_e, scale(axis_e, level * tilt_variance))
        covariance[6 + i, 6 + i] += lost_speed**2
        variance = along(estimator["covariance"], VELOCITY, axis_e, axis_e) + lost_speed**2
        variance += level * dot(drift_e, drift_e)
        doubt["sigma_velocity_ned_mps"][i] = math.sqrt(max(variance, LEAST_VARIANCE))
    for i in range(9):
        covariance[i, i] = max(covariance[i, i], LEAST_VARIANCE)
    copy_matrix(doubt["covariance"], covariance)
    for i in range(3):
        variance = along(covariance, 0, north_east_down[i], north_east_down[i])
        doubt["sigma_position_ned_m"][i] = math.sqrt(max(variance, LEAST_VARIANCE))
        for j in range(3):
            entry = along(covariance, 3, north_east_down[i], north_east_down[j])
            doubt["rotation_covariance_n"][i, j] = entry
    doubt["stale"] = False

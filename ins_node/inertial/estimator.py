"""The strapdown solution with its covariance, and what can be read from it.

It follows the sensor's own frame p. The vehicle's frame b is reached through the mounting.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4
from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    Matrix3,
    add,
    axes,
    cross,
    dot,
    multiply,
    quat,
    rotate,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.states import GYRO, GYRO_SCALE


class Rows(TypedDict):
    """One measurement, as an aid fills it in: see `rows`."""

    count: int
    residual: Annotated[Array, "rows"]  # predicted minus measured
    variance: Annotated[Array, "rows"]
    sharing: float  # this many measurements share one error, so each gets that much less weight
    objection: float  # the aid's own test ratio: above 1, the measurement is rejected
    travel: float  # of a tether: from 0 for turning in place to 1 for moving about
    jacobian: Annotated[Array, "rows", "states"]


class Estimator(TypedDict):
    stamp_ns: int
    began_ns: int
    strapdown: mechanization.Motion
    history: increments.History
    size: int  # of the error states in use
    estimate: Annotated[Array, "states"]  # of those after the ninth; the strapdown holds the rest
    noise: Annotated[Array, "states"]  # added to each variance per second
    vibration_coupling: float
    turning_noise: float
    swinging_noise: float
    q_pb: Floats4
    base_p: Floats3  # from the IMU to base_link
    q_en: Floats4  # as of the last propagation
    rate_p: Floats3  # the last sample, corrected
    force_p: Floats3
    interval_s: float
    smooth_rate_p: Floats3
    scatter: Annotated[Array, 6]  # from sample to sample, of each gyro and accelerometer
    # Integrals since the last propagation
    pending_s: float
    pending_force_e: Floats3
    pending_axes: Annotated[Array, 2, 3, 3]
    pending_variance: Annotated[Array, 6]
    log_likelihood: float
    corrected: bool  # the solution has jumped, and the output has not yet seen it
    # Last, since a copy stops at the end of the rows in use
    covariance: Annotated[Array, "states", "states"]
    rows: Rows


@kernel
def corrected_rate(estimate: Array, gyro: Vec3) -> Vec3:
    x, y, z = vec(estimate, GYRO_SCALE)
    return add(add(gyro, (x * gyro[0], y * gyro[1], z * gyro[2])), vec(estimate, GYRO))


@kernel
def locate(estimator: Estimator) -> None:
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    store_quat(estimator["q_en"], wgs84.locate(r_e)[1])


@kernel
def local_axes(estimator: Estimator) -> Matrix3:
    """North, east and down in ECEF."""
    return axes(quat(estimator["q_en"]))


@kernel
def earth_rate_p(estimator: Estimator, q_ep: Quat) -> Vec3:
    return unrotate(q_ep, (0.0, 0.0, float(estimator["strapdown"]["earth_rate"])))


@kernel
def point(estimator: Estimator, from_base_b: Vec3) -> tuple[Vec3, Vec3, Vec3]:
    """A point on the vehicle in ECEF: its position, its velocity, and its offset from the IMU."""
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    lever_p = add(vec(estimator["base_p"]), rotate(quat(estimator["q_pb"]), from_base_b))
    turning_p = sub(vec(estimator["rate_p"]), earth_rate_p(estimator, q_ep))
    lever_e = rotate(q_ep, lever_p)
    return add(r_e, lever_e), add(v_e, rotate(q_ep, cross(turning_p, lever_p))), lever_e


@kernel
def q_eb(estimator: Estimator) -> Quat:
    return multiply(mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"]))


@kernel
def variance_along(estimator: Estimator, block: int, direction_e: Vec3) -> float:
    covariance, total = estimator["covariance"], 0.0
    for i in range(3):
        total += direction_e[i] * dot(vec(covariance[block + i], block), direction_e)
    return max(total, 0.0)


@kernel
def horizontal_sigma(estimator: Estimator, block: int) -> float:
    """The root of the north and east variances together."""
    north, east, _ = local_axes(estimator)
    return math.sqrt(
        variance_along(estimator, block, north) + variance_along(estimator, block, east)
    )


@kernel
def seconds_since(estimator: Estimator, stamp_ns: int) -> float:
    return (float(estimator["stamp_ns"]) - float(stamp_ns)) * 1e-9

"""The strapdown solution with its covariance, and what can be read from it.

It follows the sensor's own frame p. The vehicle's frame b is reached through the mounting.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4, Ints
from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    Matrix3,
    add,
    add_scaled,
    axes,
    cross,
    dot,
    exp,
    multiply,
    quat,
    rotate,
    scale,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.states import GYRO, GYRO_DELAY, GYRO_SCALE

RECENT_SLOTS, SLOT_NS = 13, 100_000_000  # the longest delay that is found, a second, and more
_SMOOTHING_S = 0.4  # leaves vibration out of an acceleration, and is short beside a manoeuvre
_MOST_NOISES = 6


class Rows(TypedDict):
    """One measurement, as an aid fills it in: see `rows`."""

    count: int
    residual: Annotated[Array, "rows"]  # predicted minus measured
    variance: Annotated[Array, "rows"]  # of its white noise
    allowance: Annotated[Array, "rows"]  # the part of that which is for the model's own error
    given: Annotated[Array, "rows"]  # the variance as the aid gave it; 0 for a row that is unset
    innovation_variance: Annotated[Array, "rows"]  # once it has been weighed
    slope: Annotated[Array, "rows"]  # how fast each measured value is changing, per second
    jitter_s2: float  # the variance of the stamp, which errs along that slope
    r_inflation: Annotated[Array, "rows"]  # this many share one error, so each gets less weight
    pregate_ratio: float  # the aid's own test, before the gate: above 1, it is rejected
    # Of a heading that came from this aid: the turn, clockwise, that the aid has just found to be
    # due, and the variance that this settles
    revised_rad: float
    settled_rad2: float
    travel: float  # of `gravity`: from 0 for turning in place to 1 for moving about
    delay_at: int  # where the state of the sensor's delay is, if it is one of position
    lever_at: int  # where the states of the sensor's lever arm are, if it is an antenna's
    # Process noise that the aid's model asks for: the first of three states, and a sigma along them
    noise_count: int
    noise_at: Annotated[Ints, _MOST_NOISES]
    noise_sigma: Annotated[Array, _MOST_NOISES, 3]
    excitation: Annotated[Array, "states"]  # how well the motion reveals each; -1 says nothing
    jacobian: Annotated[Array, "rows", "states"]


class TransitionRecord(TypedDict):
    """Since the last kept epoch: see `transition_record`."""

    parent: int  # the place among the hypotheses from which this one has come
    corrected: Annotated[Array, "states"]  # the errors that updates have removed
    transition: Annotated[Array, "states", "states"]
    removed: Annotated[Array, "states", "states"]  # by them, from the covariance


class Estimator(TypedDict):
    stamp_ns: int
    began_ns: int
    strapdown: mechanization.Motion
    history: increments.History
    size: int  # of the error states in use
    estimate: Annotated[Array, "states"]  # of those after the ninth; the strapdown holds the rest
    noise: Annotated[Array, "states"]  # added to each variance per second
    # Of a delay or an aid's state: its prior, whose sigma is one of the two after it
    prior_mean: Annotated[Array, "states"]
    prior_sigma: Annotated[Array, "states"]
    usual_sigma: Annotated[Array, "states"]
    rare_sigma: Annotated[Array, "states"]
    weight: Annotated[Array, "states"]  # the share of its gain that each gets: its last excitation
    ground_at: int  # where the states of the ground's velocity are, north and east; or 0
    vibration_coupling: Annotated[Array, 2]  # of the gyros and the accelerometers
    turning_noise: float
    swinging_noise: float
    speeding_noise: float
    q_pb: Floats4
    base_p: Floats3  # from the IMU to base_link
    q_en: Floats4  # as of the last propagation
    rate_p: Floats3  # the last sample, corrected
    force_p: Floats3
    interval_s: float
    clipped_s: float  # for which readings have been clipped in a row
    blind_s: float  # since its last sound sample, or 0
    smooth_rate_p: Floats3
    scatter: Annotated[Array, 6]  # from sample to sample, of each gyro and accelerometer
    # How much the vehicle has been turning and accelerating: running means and variances
    slow_rate_p: Floats3
    rate_activity: Floats3
    slow_accel_e: Floats3
    accel_activity: float
    shaking: float  # the variance of the velocity over a few tenths of a second, in m^2/s^2
    # Velocity gained, by the IMU alone: in all, and in each recent slot of time
    gained_e: Floats3
    recent_e: Annotated[Array, RECENT_SLOTS, 3]
    newest_slot: int
    # Integrals since the last propagation
    pending_s: float
    pending_force_e: Floats3
    pending_assumed_e: Floats3  # the part of that which no IMU measured, so no tilt falsifies
    pending_swung_e: Floats3  # of the rate crossed with the force
    pending_axes: Annotated[Array, 2, 3, 3]
    pending_variance: Annotated[Array, 6]
    turned_rad: float  # all corrections of the heading together, clockwise
    corrected: bool  # the solution has jumped, and the output has not yet seen it
    keeps_record: int  # 0 or 1: a whole word, which a copy reads
    # Last, since a copy stops at the end of the rows in use
    covariance: Annotated[Array, "states", "states"]
    rows: Rows
    record: TransitionRecord


@kernel
def corrected_rate(estimate: Array, gyro: Vec3) -> Vec3:
    x, y, z = vec(estimate, GYRO_SCALE)
    return add(add(gyro, (x * gyro[0], y * gyro[1], z * gyro[2])), vec(estimate, GYRO))


@kernel
def force_for_gyros(estimate: Array, rate: Vec3, force: Vec3) -> Vec3:
    """In the axes that the gyros have reached, which are behind the sensor's by their delay."""
    delay_s = float(estimate[GYRO_DELAY])
    return add_scaled(force, cross(rate, force), delay_s) if delay_s else force


@kernel
def locate(estimator: Estimator) -> None:
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    store_quat(estimator["q_en"], wgs84.locate(r_e)[1])


@kernel
def local_axes(estimator: Estimator) -> Matrix3:
    """North, east and down in ECEF."""
    return axes(quat(estimator["q_en"]))


@kernel
def down_in_imu(estimator: Estimator) -> Vec3:
    return unrotate(mechanization.get_ecef(estimator["strapdown"])[2], local_axes(estimator)[2])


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
def is_carried(estimator: Estimator) -> bool:
    """Whether the ground under the vehicle is taken to move."""
    return bool(estimator["ground_at"] and estimator["noise"][estimator["ground_at"]])


@kernel
def over_ground(estimator: Estimator, v_e: Vec3) -> Vec3:
    at = estimator["ground_at"]
    if not at:
        return v_e
    (north, east, _), estimate = local_axes(estimator), estimator["estimate"]
    return add_scaled(add_scaled(v_e, north, -estimate[at]), east, -estimate[at + 1])


@kernel
def ground_velocity(estimator: Estimator) -> Vec3:
    """The IMU's velocity over the ground, in ECEF."""
    return over_ground(estimator, mechanization.get_ecef(estimator["strapdown"])[1])


@kernel
def q_eb(estimator: Estimator) -> Quat:
    """At the stamp. Nothing is read before it happens, so gyros that lag are late for it."""
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    delay_s = float(estimator["estimate"][GYRO_DELAY])
    if delay_s > 0.0:
        q_ep = multiply(q_ep, exp(scale(vec(estimator["rate_p"]), delay_s)))
    return multiply(q_ep, quat(estimator["q_pb"]))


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


@kernel
def look_back(estimator: Estimator, ago_s: float) -> tuple[Vec3, Vec3]:
    """What acceleration adds to r - v * ago_s, and to v, to give their values at that time."""
    bend_e, change_e, slot = ZERO, ZERO, estimator["newest_slot"]
    for back in range(RECENT_SLOTS):
        near_s = max(seconds_since(estimator, (slot - back + 1) * SLOT_NS), 0.0)
        far_s = max(seconds_since(estimator, (slot - back) * SLOT_NS), near_s + 1e-3)
        if near_s >= ago_s:
            break
        end_s, gain_e = min(far_s, ago_s), vec(estimator["recent_e"][(slot - back) % RECENT_SLOTS])
        share = (end_s - near_s) / (far_s - near_s)
        bend_e = add_scaled(bend_e, gain_e, share * (ago_s - 0.5 * (near_s + end_s)))
        change_e = add_scaled(change_e, gain_e, -share)
    return bend_e, change_e


@kernel
def recent_acceleration(estimator: Estimator, ago_s: float) -> Vec3:
    """In ECEF, as a mean about that time."""
    later_s = max(ago_s - _SMOOTHING_S / 2, 0.0)
    gain_e = sub(look_back(estimator, later_s)[1], look_back(estimator, later_s + _SMOOTHING_S)[1])
    return scale(gain_e, 1.0 / _SMOOTHING_S)

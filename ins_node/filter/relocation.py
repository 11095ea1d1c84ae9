"""Changes too large for a linear update: a new heading, or a new place on Earth."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Quat, Vec3
from ins_node.filter import rows, transition_record, update
from ins_node.filter.estimator import Estimator, earth_rate_p, local_axes, locate, variance_along
from ins_node.filter.propagation import propagate
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    AXES,
    IDENTITY,
    ZERO,
    add,
    conjugate,
    cross,
    dot,
    exp,
    multiply,
    quat,
    rotate,
    scale,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.states import ACCEL, ATTITUDE, GYRO, MOVING, POSITION, VELOCITY, add_outer

_LEAST_SHARE = 1e-6  # of a variance: keeps a division finite


@kernel
def _move(
    estimator: Estimator, turn_e: Quat, new_r_e: Vec3, way_turn_e: Quat, earth_rate: float
) -> None:
    """Turn the attitude and velocity with their errors, and the position's error by its own."""
    propagate(estimator)
    strapdown, estimate = estimator["strapdown"], estimator["estimate"]
    _, v_e, q_ep = mechanization.get_ecef(strapdown)
    old_earth_p = earth_rate_p(estimator, q_ep)
    q_ep = multiply(turn_e, q_ep)
    strapdown["earth_rate"] = earth_rate
    mechanization.set_ecef(strapdown, new_r_e, rotate(turn_e, v_e), q_ep)
    # The gyro offsets had absorbed whatever was wrong in the Earth's rate.
    shift_p = sub(earth_rate_p(estimator, q_ep), old_earth_p)
    store(estimate, add(vec(estimate, GYRO), shift_p), GYRO)
    for gain_e in estimator["recent_e"]:
        store(gain_e, rotate(turn_e, vec(gain_e)))
    change = np.zeros((MOVING, MOVING))
    update.add_turn(change, ATTITUDE, turn_e)
    update.add_turn(change, VELOCITY, turn_e)
    update.add_turn(change, POSITION, way_turn_e)
    transition_record.carry(estimator, change)
    locate(estimator)
    estimator["corrected"] = True


@kernel
def turn(estimator: Estimator, clockwise_rad: float) -> None:
    """Change the heading about the IMU. Velocity turns with the vehicle, and so do all errors."""
    strapdown, turn_e = estimator["strapdown"], exp(scale(local_axes(estimator)[2], clockwise_rad))
    r_e = mechanization.get_ecef(strapdown)[0]
    _move(estimator, turn_e, r_e, turn_e, float(strapdown["earth_rate"]))
    estimator["turned_rad"] += clockwise_rad


@kernel
def turn_about(estimator: Estimator, clockwise_rad: float, lever_e: Vec3) -> None:
    """As `turn`, about a sensor of position at this offset. Its place and its error stay put."""
    strapdown, turn_e = estimator["strapdown"], exp(scale(local_axes(estimator)[2], clockwise_rad))
    turned_e, change = rotate(turn_e, lever_e), np.zeros((MOVING, MOVING))
    r_e = add(mechanization.get_ecef(strapdown)[0], sub(lever_e, turned_e))
    _move(estimator, turn_e, r_e, IDENTITY, float(strapdown["earth_rate"]))
    for j, axis_e in enumerate(AXES):
        moved_e = cross(turned_e, axis_e)
        for i, part in enumerate(sub(unrotate(turn_e, moved_e), moved_e)):
            change[POSITION + i, ATTITUDE + j] = part
    transition_record.carry(estimator, change)
    estimator["turned_rad"] += clockwise_rad


@kernel
def set_heading_sigma(estimator: Estimator, sigma_rad: float, lever_e: Vec3) -> None:
    """Forget what was known of the heading, but not of the point at this offset from the IMU.

    Its error swings the velocity with it, and the part of the Earth's rate that is in the bias.
    """
    update.begin(estimator)
    rows.heading_row(estimator, 0.0, sigma_rad)
    up = scale(local_axes(estimator)[2], -1.0)
    gain = update.no_gain(estimator)
    store(gain[0], up, ATTITUDE)
    _, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    store(gain[0], cross(v_e, up), VELOCITY)
    store(gain[0], cross(up, lever_e), POSITION)
    store(gain[0], cross(unrotate(q_ep, up), earth_rate_p(estimator, q_ep)), GYRO)
    update.apply(estimator, gain)


@kernel
def tie_to_delay(estimator: Estimator, at: int) -> None:
    """The position came from a sensor with this delay state, before the velocity was known."""
    covariance, v_e = estimator["covariance"], mechanization.get_ecef(estimator["strapdown"])[1]
    change = np.zeros((MOVING, estimator["size"]))
    for i in range(3 if at else 0):
        change[POSITION + i, at] = v_e[i] - covariance[POSITION + i, at] / covariance[at, at]
    transition_record.carry(estimator, change)


@kernel
def swing(estimator: Estimator, clockwise_rad: float, about_e: Vec3) -> None:
    """The way from a place was reckoned with a heading that has since turned. It follows."""
    strapdown, down = estimator["strapdown"], local_axes(estimator)[2]
    way_e = sub(mechanization.get_ecef(strapdown)[0], about_e)
    way_e = rotate(exp(scale(down, clockwise_rad)), way_e)
    _move(estimator, IDENTITY, add(about_e, way_e), IDENTITY, float(strapdown["earth_rate"]))
    change = np.zeros((MOVING, MOVING))
    add_outer(change, POSITION, ATTITUDE, cross(way_e, down), down)
    transition_record.carry(estimator, change)


@kernel
def revise_heading(
    estimator: Estimator, clockwise_rad: float, settled_rad2: float, frames: Array
) -> None:
    """Part of the heading's error has become known. The way travelled with it swings round too.

    So do the `frames` of odometry: each is where the states of its place and turn are, or zero.
    """
    down = local_axes(estimator)[2]
    variance = variance_along(estimator, ATTITUDE, down)
    share = min(max(settled_rad2 / variance, _LEAST_SHARE), 1.0 - _LEAST_SHARE)
    update.begin(estimator)
    rows.heading_row(estimator, -clockwise_rad / share, math.sqrt(variance * (1.0 / share - 1.0)))
    best, gain = update.weigh(estimator)[0][0], update.no_gain(estimator)
    store(gain[0], scale(down, dot(vec(best, ATTITUDE), down)), ATTITUDE)
    store(gain[0], vec(best, VELOCITY), VELOCITY)
    store(gain[0], vec(best, POSITION), POSITION)
    for at in frames:
        if at:
            # Corrections since its last pose have lengthened the way, unknown to its covariance.
            further = cross(vec(estimator["estimate"], at), vec(gain[0], ATTITUDE))
            store(gain[0], add(vec(best, at), further), at)
            store(gain[0], scale(down, dot(vec(best, at + 3), down)), at + 3)
    update.fuse(estimator, gain, True, False, ZERO)


@kernel
def correct_gravity(estimator: Estimator, lla: Vec3) -> None:
    """Alignment took gravity from the wrong place, and put the difference into the bias."""
    r_e, _, q_ep = mechanization.get_ecef(estimator["strapdown"])
    up_e, height_m = wgs84.vertical(r_e)
    more = wgs84.gravity(math.sin(lla[0]), lla[2]) - wgs84.gravity(up_e[2], height_m)
    offset_p = add(vec(estimator["estimate"], ACCEL), unrotate(q_ep, scale(up_e, more)))
    store(estimator["estimate"], offset_p, ACCEL)


@kernel
def move_to(estimator: Estimator, lla: Vec3, earth_rate: float) -> None:
    """Put the IMU at another place, with the same attitude and velocity in north-east-down."""
    propagate(estimator)
    turn_e = multiply(wgs84.q_en(lla[0], lla[1]), conjugate(quat(estimator["q_en"])))
    _move(estimator, turn_e, wgs84.to_ecef(lla[0], lla[1], lla[2]), turn_e, earth_rate)
    estimator["strapdown"]["held_height_m"] = lla[2]

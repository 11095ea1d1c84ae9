"""The states at a window's nodes, and the strapdown equations that tie each to the next.

Errors are those of `error_model`, in ECEF. See docs/theory.md, "The initializer".
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2quat
from transforms3d.quaternions import quat2mat

from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import conjugate_each, exp_each, log_each, multiply_each
from ins_node.geometry.vector import conjugate, multiply, vec
from ins_node.inertial import alignment
from ins_node.inertial.matrices import matrix_each, skew, skew_each, times_each
from ins_node.inertial.preintegration import IMU_ERRORS, Increments
from ins_node.inertial.states import ATTITUDE, GYRO, MOVING, POSITION, VELOCITY
from ins_node.initialize.window import Window

TURN, SPEED, PLACE = slice(ATTITUDE, VELOCITY), slice(VELOCITY, POSITION), slice(POSITION, GYRO)
EARTH = slice(-3, None)  # the last states: the error of the Earth's rate
_LEVELLING_S = 3.0  # either way: long beside a wave, and short beside the drift of a cheap gyro


class Trajectory(NamedTuple):
    """Of the IMU, with one row for each node."""

    q_ep: Array
    v_e: Array
    r_e: Array
    estimate: Array  # as in the filter: all states after the ninth

    def corrected(self, errors: Array) -> Trajectory:
        q_ep = multiply_each(exp_each(errors[:, TURN]), self.q_ep)
        estimate = self.estimate - errors
        estimate[:, :MOVING] = 0.0
        return Trajectory(q_ep, self.v_e - errors[:, SPEED], self.r_e - errors[:, PLACE], estimate)

    def moved(self, before: Vec3, after: Vec3) -> Trajectory:
        """To another place on Earth, with all that it has in north-east-down."""
        turn = multiply(wgs84.q_en(*after[:2]), conjugate(wgs84.q_en(*before[:2])))
        c, q_ep = quat2mat(turn), multiply_each(np.array([turn]), self.q_ep)
        r_e = (self.r_e - wgs84.to_ecef(*before)) @ c.T + wgs84.to_ecef(*after)
        return Trajectory(q_ep, self.v_e @ c.T, r_e, self.estimate)


def first_guess(
    window: Window, r_e: Vec3, q_pb: Quat, heading_rad: float, estimate: Array
) -> Trajectory:
    """At rest in one place, with this heading at first, and level with the mean specific force."""
    span, edges = window.span, window.edges
    time_s, q_ib = span.time_s, multiply_each(edges["q_ip"], np.array([q_pb]))
    before, after = (
        np.searchsorted(time_s, np.clip(time_s[window.nodes] + way * _LEVELLING_S, 0, time_s[-1]))
        for way in (-1, 1)
    )
    force_i = span.edges["velocity_i"][after] - span.edges["velocity_i"][before]
    first_b = matrix_each(q_ib[:1])[0].T @ force_i[0]
    q_nb = euler2quat(*alignment.level(first_b), heading_rad)
    q_ni = multiply_each(q_nb[None], conjugate_each(q_ib[:1]))
    # Gravity turns in the frame that the gyros keep, by their bias. Follow it the shortest way.
    force_i /= np.maximum(np.linalg.norm(force_i, axis=1, keepdims=True), 1e-9)
    turns = [tuple(q_ni[0])]
    for back in exp_each(np.cross(force_i[1:], force_i[:-1])).tolist():
        turns.append(multiply(turns[-1], back))
    q_ei = multiply_each(np.array([wgs84.locate(r_e)[1]]), np.array(turns))
    count = len(edges)
    return Trajectory(
        multiply_each(q_ei, edges["q_ip"]),
        np.zeros((count, 3)),
        np.tile(r_e, (count, 1)),
        np.tile(estimate, (count, 1)),
    )


def linearised(path: Trajectory, steps: Increments, earth_rate: float) -> tuple[Array, Array]:
    """For each step, the leading rows of its transition, and the next node's error if it has none.

    That error is by how much the node differs from the strapdown's prediction of it.
    """
    q_ep, v_e, r_e, estimate = (each[:-1] for each in path)
    dt_s, c_ep, earth = steps.dt_s[:, None], matrix_each(q_ep), skew(np.array([0, 0, earth_rate]))
    more = times_each(steps.jacobian, estimate[:, IMU_ERRORS])
    gain = times_each(c_ep, steps.velocity + more[:, SPEED])
    bend = times_each(c_ep, steps.displacement + more[:, PLACE])
    verticals = [wgs84.vertical(vec(each)) for each in r_e + v_e * dt_s / 2]
    up = np.array([each[0] for each in verticals])
    gravity = np.array([[wgs84.gravity(each[0][2], each[1])] for each in verticals])
    gain, bend = gain - (gain * dt_s - bend) @ earth.T, bend - gain @ earth.T * dt_s**2 / 6
    free = bend - up * gravity * dt_s**2 / 2
    travel = v_e * dt_s + free - (v_e * dt_s + free * (2 / 3)) @ earth.T * dt_s
    next_v_e = v_e + gain - up * gravity * dt_s - 2.0 * travel @ earth.T
    earth_turn = exp_each(dt_s * (0.0, 0.0, -earth_rate))
    turn = multiply_each(exp_each(more[:, TURN]), steps.turn)
    next_q_ep = multiply_each(earth_turn, multiply_each(q_ep, turn))
    turned = log_each(multiply_each(next_q_ep, conjugate_each(path.q_ep[1:])))
    defects = np.hstack([turned, path.v_e[1:] - next_v_e, path.r_e[1:] - r_e - travel])

    dt_s, eye = dt_s[:, :, None], np.eye(3)
    gradient = (3.0 * up[:, :, None] * up[:, None] - eye) * (gravity[:, :, None] / wgs84.A)
    rows = np.zeros((len(dt_s), MOVING, estimate.shape[1]))
    rows[:, :, IMU_ERRORS] = (c_ep[:, None] @ steps.jacobian.reshape(-1, 3, 3, 9)).reshape(-1, 9, 9)
    rows[:, TURN, IMU_ERRORS] *= -1.0
    rows[:, TURN, TURN] = matrix_each(earth_turn)
    rows[:, SPEED, TURN], rows[:, PLACE, TURN] = skew_each(gain), skew_each(bend)
    rows[:, PLACE, PLACE] = eye + gradient * dt_s**2 / 2
    rows[:, SPEED, SPEED] = rows[:, PLACE, PLACE] - 2.0 * earth * dt_s
    rows[:, SPEED, PLACE], rows[:, PLACE, SPEED] = gradient * dt_s, (eye - earth * dt_s) * dt_s
    rows[:, TURN, EARTH] = eye * dt_s
    rows[:, SPEED, EARTH] = skew_each(gain) * dt_s / 2 + 2.0 * skew_each(travel)
    rows[:, PLACE, EARTH] = skew_each(gain) * dt_s**2 / 6 + skew_each(travel) * dt_s
    return rows, defects


def heading_rad(path: Trajectory, q_pb: Quat, node: int) -> float:
    c_en = quat2mat(wgs84.locate(vec(path.r_e[node]))[1])
    north, east, _ = c_en.T @ quat2mat(path.q_ep[node]) @ quat2mat(q_pb)[:, 0]
    return math.atan2(east, north)

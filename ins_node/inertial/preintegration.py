"""The IMU's increments between chosen edges of the bins, with their Jacobians in its errors.

They need no attitude, so a fit computes them once. See Forster et al., "On-manifold
preintegration for real-time visual-inertial odometry", IEEE Transactions on Robotics 33 (2017).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.geometry.arrays import conjugate_each, multiply_each
from ins_node.inertial.matrices import skew_each, times_each
from ins_node.inertial.rest import Span
from ins_node.inertial.states import ACCEL, ATTITUDE, GYRO, GYRO_DELAY, GYRO_SCALE, VELOCITY

IMU_ERRORS = slice(GYRO, GYRO_DELAY)


class Increments(NamedTuple):
    """One row for each step, in the sensor's axes at its start."""

    dt_s: Array
    turn: Array  # a quaternion
    velocity: Array  # the integral of specific force
    displacement: Array  # and the integral of that
    jacobian: Array  # (n, 9, 9): of those three, in the IMU_ERRORS that are added to the readings


def preintegrate(span: Span, nodes: Array) -> Increments:
    """`nodes` are places among the span's edges, in order, from its first to its last."""
    edges, c_ip, first = span.edges, span.c_ip, nodes[:-1]
    bins_s, counts = np.diff(span.time_s)[:, None, None], np.diff(nodes)

    def so_far(changes: Array) -> Array:
        """The sum since its step began, in the middle of each bin."""
        before = np.cumsum(changes, axis=0) - changes
        return np.asarray(before - np.repeat(before[first], counts, axis=0) + changes / 2)

    c_bins, changes = (c_ip[1:] + c_ip[:-1]) / 2, np.zeros((len(bins_s), 9, 9))
    turn, velocity = changes[:, ATTITUDE:VELOCITY], changes[:, VELOCITY:6]
    turn[:, :, : ACCEL - GYRO] = velocity[:, :, ACCEL - GYRO : GYRO_SCALE - GYRO] = c_bins * bins_s
    turn[:, :, GYRO_SCALE - GYRO :] = c_bins * np.diff(edges["angle_p"], axis=0)[:, None]
    velocity -= skew_each(np.diff(edges["velocity_i"], axis=0)) @ so_far(turn)
    changes[:, 6:] = so_far(velocity) * bins_s

    c_pi, dt_s = c_ip[first].transpose(0, 2, 1), np.diff(span.time_s[nodes])
    q_ip, velocity_i = edges["q_ip"][nodes], edges["velocity_i"][nodes]
    travel_i = np.add.reduceat(edges["travel_i"][1:], first) - velocity_i[:-1] * dt_s[:, None]
    jacobian = c_pi[:, None] @ np.add.reduceat(changes, first).reshape(-1, 3, 3, 9)
    return Increments(
        dt_s,
        multiply_each(conjugate_each(q_ip[:-1]), q_ip[1:]),
        times_each(c_pi, np.diff(velocity_i, axis=0)),
        times_each(c_pi, travel_i),
        jacobian.reshape(-1, 9, 9),
    )

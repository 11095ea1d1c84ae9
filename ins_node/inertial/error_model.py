"""The linearised error equations in ECEF.

Errors are estimate minus truth, and the estimated C_ep is (I - [psi x]) times the true one.
`error_dynamics` and the first five blocks' offsets are public.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, axes, normalized, quat, rotate, scale, vec
from ins_node.inertial.linalg import add_product, corner, product
from ins_node.inertial.states import (
    ACCEL,
    ATTITUDE,
    CORE,
    GYRO,
    GYRO_DELAY,
    GYRO_SCALE,
    MOVING,
    POSITION,
    VELOCITY,
    add_outer,
    add_skew,
)

__all__ = ["ACCEL", "ATTITUDE", "GYRO", "POSITION", "VELOCITY", "error_dynamics"]


@kernel
def integrated_dynamics(
    r_e: Vec3, earth_rate: float, dt_s: float, force_e: Vec3, swung_e: Vec3, sensor_axes: Array
) -> Array:
    """The leading rows of F, integrated over an interval.

    `force_e` is the integral of specific force, and `swung_e` that of the rate crossed with it.
    `sensor_axes[k, j]` is the integral of sensor axis j in ECEF: alone for k = 0, and times its
    gyro for k = 1.
    """
    out = np.zeros((MOVING, CORE))
    add_skew(out, ATTITUDE, ATTITUDE, (0.0, 0.0, -earth_rate * dt_s))
    add_skew(out, VELOCITY, ATTITUDE, force_e)
    add_skew(out, VELOCITY, VELOCITY, (0.0, 0.0, -2.0 * earth_rate * dt_s))
    # The gradient of gravity, as on a sphere of the local curvature: right to 0.5 %.
    up, height = wgs84.vertical(r_e)
    meridian, prime_vertical = wgs84.radii(up[2])
    schuler = wgs84.gravity(up[2], height) / (0.5 * (meridian + prime_vertical) + height) * dt_s
    add_outer(out, VELOCITY, POSITION, up, scale(up, 3.0 * schuler))
    for i in range(3):
        out[VELOCITY + i, POSITION + i] -= schuler
        out[POSITION + i, VELOCITY + i] = dt_s
        out[VELOCITY + i, GYRO_DELAY] = swung_e[i]
        for j in range(3):
            out[ATTITUDE + i, GYRO + j] = -sensor_axes[0, j, i]
            out[VELOCITY + i, ACCEL + j] = sensor_axes[0, j, i]
            out[ATTITUDE + i, GYRO_SCALE + j] = -sensor_axes[1, j, i]
    return out


@kernel
def transition_change(integrated: Array) -> Array:
    """The leading rows of exp(F dt) - I. Three terms carry a gyro error through to position."""
    square_part = corner(integrated, MOVING, MOVING)
    second = product(square_part, integrated)
    change = integrated.copy()
    add_product(change, square_part, integrated, 0.5)
    add_product(change, square_part, second, 1.0 / 6.0)
    return change


def error_dynamics(
    position_e: Sequence[float] | Array,
    q_eb: Sequence[float] | Array,
    specific_force_b: Sequence[float] | Array,
) -> Array:
    """F in dx/dt = F x, 15 by 15: attitude, velocity, position, gyro error, accelerometer error."""
    q = normalized(quat(np.asarray(q_eb)))
    sensor_axes = np.zeros((2, 3, 3))
    sensor_axes[0] = axes(q)
    force_e = rotate(q, vec(np.asarray(specific_force_b)))
    r_e = vec(np.asarray(position_e))
    rows = integrated_dynamics(r_e, wgs84.OMEGA, 1.0, force_e, ZERO, sensor_axes)
    return np.vstack([rows[:, :GYRO_SCALE], np.zeros((6, GYRO_SCALE))])

"""Levelling and gyrocompassing. Public. Angles are radians; b is forward-right-down."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from ins_node._types import Array
from ins_node.geometry.wgs84 import OMEGA

__all__ = ["InertialFit", "fit_inertial", "gyrocompass", "latitude", "level"]

_Vector = Sequence[float] | Array


def level(specific_force_b: _Vector) -> tuple[float, float]:
    """Roll and pitch of a base at rest."""
    x, y, z = specific_force_b
    return math.atan2(-y, -z), math.atan2(x, math.hypot(y, z))


def gyrocompass(specific_force_b: _Vector, rate_b: _Vector) -> tuple[float, float, float]:
    """Roll, pitch and heading in closed form, from the mean readings of a perfectly still base."""
    roll, pitch = level(specific_force_b)
    forward, right, _ = euler2mat(roll, pitch, 0.0) @ np.asarray(rate_b, float)
    return roll, pitch, math.atan2(-right, forward) % math.tau


def latitude(specific_force_b: _Vector, rate_b: _Vector) -> float:
    """Latitude, from the angle between gravity and the Earth's axis."""
    across = np.linalg.norm(np.cross(specific_force_b, rate_b))
    return math.atan2(np.dot(specific_force_b, rate_b), across)


def gravity_integral(t: Array, latitude_rad: float) -> Array:
    """Of the specific force at rest, over g, from time 0 and in the north-east-down of then."""
    sin, cos = math.sin(latitude_rad), math.cos(latitude_rad)
    axis, outward = np.array([cos, 0.0, -sin]), np.array([-sin, 0.0, -cos])
    return np.asarray(
        np.outer(t * sin, axis)
        + np.outer(np.sin(OMEGA * t) * cos / OMEGA, outward)
        + np.outer(2.0 * np.sin(0.5 * OMEGA * t) ** 2 * cos / OMEGA, [0.0, 1.0, 0.0])
    )


class InertialFit(NamedTuple):
    c_ni: Array  # from the frame of the data to north-east-down at the last time
    residual_mps: float  # RMS velocity that the fit leaves unexplained, per level axis


def fit_inertial(time_s: Array, velocity_i: Array, latitude_rad: float) -> InertialFit:
    """Gyrocompassing on a swaying base: Wahba's problem in an inertial frame.

    `velocity_i` is specific force integrated in any non-rotating frame, such as the one that the
    gyros keep. On a base that goes nowhere it follows gravity as the Earth turns.
    """
    expected = gravity_integral(np.asarray(time_s, float) - time_s[-1], latitude_rad)
    # Without their means, the unknown velocity at the start drops out.
    expected -= expected.mean(axis=0)
    measured = velocity_i - np.mean(velocity_i, axis=0)
    left, _, right = np.linalg.svd(expected.T @ measured)
    c_ni = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    gravity = np.linalg.norm(measured) / np.linalg.norm(expected)
    residual = (measured @ c_ni.T - gravity * expected)[:, :2]
    return InertialFit(c_ni, float(np.sqrt(np.mean(residual**2))))

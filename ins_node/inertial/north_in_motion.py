"""Turns the wander frame to north: the likeliest angle, and the state and covariance it gives."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.geometry.wgs84 import OMEGA
from ins_node.inertial import north
from ins_node.inertial.matrices import DOWN, skew, turn_by
from ins_node.inertial.sensor import SensorModel
from ins_node.inertial.states import CORE
from ins_node.inertial.wander_azimuth import (
    EARTH,
    GYRO,
    NORTH,
    POSITION,
    SIZE,
    TURN,
    VELOCITY,
    WanderAzimuthFilter,
)

_POINTERS = np.r_[EARTH.start, EARTH.start + 1, NORTH]  # the two vectors that point north
# Uneven stamps and a wrong lever arm turn what manoeuvres show by this much, however many they are.
_MANOEUVRE_RAD = math.radians(2.0)
_CONTRADICTION = 5.0  # sigmas between north by the gyros and by the manoeuvres
_STEPS = 4  # of Gauss and Newton, from the rough bearing


@dataclass(frozen=True)
class Found:
    """In north-east-down, and of the IMU."""

    c_np: Array
    velocity_n: Array
    moved_n: Array  # since the frame began
    estimate: Array
    covariance: Array
    latitude_rad: float
    rate_sigma: float  # of the Earth's level rate as measured
    gravity: float  # that goes with the accelerometers' bias


def _level_rate(frame: WanderAzimuthFilter) -> tuple[float, float]:
    """Its size as measured, and its sigma per axis."""
    variance = np.trace(frame.covariance[EARTH, EARTH][:2, :2]) / 2
    return math.hypot(*frame.state[EARTH][:2]), math.sqrt(variance)


def latitude_rad(frame: WanderAzimuthFilter) -> float:
    """As given, or else by the gyros."""
    if not math.isnan(frame.latitude_rad):
        return frame.latitude_rad
    return math.copysign(math.acos(min(1.0, _level_rate(frame)[0] / OMEGA)), -frame.state[EARTH][2])


def gyro_sigma_deg(frame: WanderAzimuthFilter) -> float:
    """Of the heading, by the Earth's rate alone."""
    expected = OMEGA * math.cos(latitude_rad(frame))
    return math.degrees(_level_rate(frame)[1] / max(expected, 1e-12))


def shown(frame: WanderAzimuthFilter) -> tuple[complex, float]:
    """North as the manoeuvres show it, and its sigma per axis."""
    variance = np.trace(frame.covariance[NORTH, NORTH]) / 2
    return complex(*frame.state[NORTH]), math.sqrt(variance + _MANOEUVRE_RAD**2)


def bearing(frame: WanderAzimuthFilter) -> tuple[float, float]:
    """The angle of north in m, by the gyros and the manoeuvres together, and its sigma: roughly."""
    (by_motion, sigma), expected = shown(frame), OMEGA * math.cos(latitude_rad(frame))
    by_gyros = complex(*frame.state[EARTH][:2]) * expected / _level_rate(frame)[1] ** 2
    total = by_gyros + by_motion / sigma**2
    most = (expected / _level_rate(frame)[1]) ** 2 + sigma**-2
    return cmath.phase(total), (min(abs(total), most) + 1e-12) ** -0.5


def fault(frame: WanderAzimuthFilter) -> str | None:
    """Why the rate that was measured cannot be the Earth's."""
    rate, sigma = _level_rate(frame)
    seen = f"the gyros measure {math.degrees(rate) * 3600:.1f} deg/h level"
    if abs(rate - OMEGA * math.cos(latitude_rad(frame))) > north.rate_slack(sigma):
        return seen + north.NOT_THE_EARTH
    (by_motion, sigma_shown), by_gyros = shown(frame), complex(*frame.state[EARTH][:2])
    apart_rad, size = abs(cmath.phase(by_motion * by_gyros.conjugate())), abs(by_motion)
    if apart_rad * size * rate > _CONTRADICTION * math.hypot(sigma * size, sigma_shown * rate):
        return f"{seen}, in a direction that the manoeuvres contradict: check imu.grade"
    return None


def excess_rate(frame: WanderAzimuthFilter, sensor: SensorModel) -> float:
    """A rate that the grade cannot explain, or 0."""
    rate, sigma = _level_rate(frame)
    return rate if north.beyond_grade(rate, sigma, sensor) else 0.0


def turn_to_north(frame: WanderAzimuthFilter, hint: tuple[float, float] | None = None) -> Found:
    """`hint` is the angle of north in m by other means, and its sigma."""
    latitude, state, covariance = latitude_rad(frame), frame.state, frame.covariance
    lengths = np.repeat([OMEGA * math.cos(latitude), 1.0], 2)
    angle_rad = bearing(frame)[0]
    pointer_covariance = covariance[np.ix_(_POINTERS, _POINTERS)]
    pointer_covariance[2:, 2:] += np.eye(2) * _MANOEUVRE_RAD**2
    if math.isnan(frame.latitude_rad):  # then the rate's size says nothing
        pointer_covariance[:2, :2] += np.outer(state[EARTH][:2], state[EARTH][:2])
    weights = np.linalg.inv(pointer_covariance / np.outer(lengths, lengths)) / np.outer(
        lengths, lengths
    )
    hint_rad, hint_weight = (hint[0], hint[1] ** -2) if hint else (0.0, 0.0)
    for _ in range(_STEPS):
        cos, sin = math.cos(angle_rad), math.sin(angle_rad)
        pointers, slope = lengths * [cos, sin, cos, sin], lengths * [-sin, cos, -sin, cos]
        residual = state[_POINTERS] - pointers
        # A vector that is shorter than it should be says less of its direction.
        weight = slope @ weights @ slope + min(pointers @ weights @ residual, 0.0) + hint_weight
        weight = max(weight, 0.25 * slope[:2] @ weights[:2, :2] @ slope[:2])
        pull = slope @ weights @ residual + hint_weight * math.remainder(
            hint_rad - angle_rad, math.tau
        )
        last_rad, angle_rad = angle_rad, angle_rad + pull / weight

    gain = covariance[:, _POINTERS] @ weights
    error, covariance = gain @ residual, covariance - gain @ covariance[_POINTERS]
    state, c_nm = state - error, turn_by(-last_rad * DOWN)
    c_mp = turn_by(error[TURN]) @ frame.c_mp
    # What the navigator's Earth rate lacks of the one that was found goes into the gyros' bias.
    to_core = np.eye(CORE, SIZE)
    to_core[GYRO, EARTH] = -c_mp.T
    state[GYRO] += c_mp.T @ (np.append(pointers[:2], -OMEGA * math.sin(latitude)) - state[EARTH])
    swing, about_down = -gain[:CORE] @ slope, skew(DOWN)
    swing[TURN.start + 2] -= 1.0
    for block in (VELOCITY, POSITION):
        swing[block] += about_down @ state[block]
    to_north = np.eye(CORE)
    for block in (TURN, VELOCITY, POSITION):
        to_north[block, block] = c_nm
    covariance = to_core @ covariance @ to_core.T + np.outer(swing, swing) / weight
    estimate = np.where(np.arange(CORE) < GYRO.start, 0.0, state[:CORE])
    velocity_n, moved_n = c_nm @ state[VELOCITY], c_nm @ state[POSITION]
    covariance = to_north @ covariance @ to_north.T
    return Found(
        c_nm @ c_mp,
        velocity_n,
        moved_n,
        estimate,
        covariance,
        latitude,
        _level_rate(frame)[1],
        frame.gravity,
    )

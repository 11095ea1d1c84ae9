"""Decides whether a span at rest shows north, and how well. Never a false north."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array
from ins_node.geometry.wgs84 import OMEGA, STANDARD_GRAVITY
from ins_node.inertial import alignment
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import SensorModel

HIGHEST_LATITUDE_DEG = 85.0  # beyond it, under a tenth of the Earth's rate points north
_SWAY_MEMORY_S = 2.0  # residuals this far apart count as independent
_YAW_SWAY_RAD = math.radians(0.3)  # how far a parked base may turn
_YAW_SWAY_SIGMAS = 3  # and more, by this many times the sway that is seen
_FEWEST_POINTS = 8  # a parabola takes three, and the rest must show the sway
# How far the measured rate may be from the Earth's:
_RATE_SIGMAS = 4  # of its noise and the stated bias, so that chance hardly ever refuses north
_RATE_SHARE = 0.02  # of the Earth's rate, which lets the latitude be wrong by about a degree
_EARTH_LIKE_SHARE = 0.3  # of the Earth's rate: a rate of a size further off tells no latitude
_LEAST_COSINE = 1e-9  # only keeps the sigma at a pole within reason


@dataclass(frozen=True)
class North:
    c_np: Array  # at the end of the span
    latitude_rad: float
    rate_sigma: float  # noise in the measured east rate, without the bias, rad/s
    sway_mps: float


def rate_noise(sensor: SensorModel, duration_s: float) -> float:
    """What white noise leaves in the rate that a least-squares fit reads from velocity, rad/s."""
    # The fractions are no tuning: they follow from fitting a parabola to integrated white noise.
    from_gyros = sensor.gyro_noise_rad_per_root_s**2 * (10 / 7) / duration_s
    tilt_noise = sensor.accel_noise_mps_per_root_s / STANDARD_GRAVITY
    return math.sqrt(from_gyros + tilt_noise**2 * (120 / 7) / duration_s**3)


def heading_sigma_deg(sensor: SensorModel, rate_sigma: float, latitude_rad: float) -> float:
    """An east bias cannot be seen from one orientation, so the stated bias counts in full."""
    east = math.hypot(rate_sigma, sensor.gyro_bias_rad_per_s, sensor.gyro_instability_rad_per_s)
    return math.degrees(east / (OMEGA * max(math.cos(latitude_rad), _LEAST_COSINE)))


def find_north(
    span: Span, sensor: SensorModel, latitude_rad: float | None, max_sigma_deg: float
) -> North | str:
    """North, or the reason why not."""
    time_s, velocity_i, duration_s = span.time_s, span.edges["velocity_i"], span.duration_s
    if len(time_s) < _FEWEST_POINTS:
        return f"{duration_s:.1f} s at rest is too short (alignment.duration)"
    # The Earth's rate as measured. Its level part is how gravity turns, which sway cannot fake.
    bend, force_i, _ = np.polyfit(time_s - duration_s / 2, velocity_i, 2)
    gravity = float(np.linalg.norm(force_i))
    level_rate = float(np.linalg.norm(np.cross(force_i, 2 * bend))) / gravity**2
    force_p = span.average("velocity_p")
    up_rate = float(span.average("angle_p") @ force_p / np.linalg.norm(force_p))
    known = latitude_rad is not None
    if latitude_rad is None:
        latitude_rad = math.copysign(math.acos(min(1.0, level_rate / OMEGA)), up_rate)
    fit = alignment.fit_inertial(time_s, velocity_i, latitude_rad)

    # Sway, from what a parabola leaves over: a wrong latitude must not pass as sway.
    left_over = velocity_i - np.outer((time_s - duration_s / 2) ** 2, bend)
    left_over -= np.outer(time_s, force_i)
    left_over -= left_over.mean(axis=0)
    scatter = np.mean(np.sum(np.cross(left_over, force_i / gravity) ** 2, axis=1)) / 2
    # 3/70 and 1/2520 are what a parabola leaves of white noise, integrated once and twice.
    from_noise = sensor.accel_noise_mps_per_root_s**2 * duration_s * 3 / 70
    from_noise += (gravity * sensor.gyro_noise_rad_per_root_s) ** 2 * duration_s**3 / 2520
    # Twice that, since one span's scatter often exceeds its expectation.
    sway_mps = math.sqrt(max(scatter - 2 * from_noise, 0.0))
    # A parabola through n independent points has a curvature of variance 720 / (n T^4).
    from_sway = sway_mps / gravity * math.sqrt(720 * _SWAY_MEMORY_S / duration_s**5)
    rate_sigma = math.hypot(rate_noise(sensor, duration_s), from_sway)
    slack = _RATE_SIGMAS * math.hypot(rate_sigma, sensor.gyro_bias_rad_per_s) + _RATE_SHARE * OMEGA
    up_slack = slack + (_YAW_SWAY_RAD + _YAW_SWAY_SIGMAS * _yaw_sway(span, force_p)) / duration_s
    level_miss = abs(level_rate - OMEGA * math.cos(latitude_rad))
    up_miss = abs(up_rate - OMEGA * math.sin(latitude_rad))
    if level_miss > slack or up_miss > up_slack:
        level, up = (math.degrees(rate) * 3600 for rate in (level_rate, up_rate))
        seen = f"the gyros measure {level:.1f} deg/h level and {up:.1f} deg/h up"
        size_miss = abs(math.hypot(level_rate, up_rate) - OMEGA)
        if known and size_miss < min(up_slack, _EARTH_LIKE_SHARE * OMEGA):
            guess = math.degrees(math.atan2(up_rate, level_rate))
            return f"{seen}, as at latitude {guess:.0f} deg: check initial.latitude"
        return f"{seen}, which is not the Earth's rate here: check imu.grade and initial.latitude"
    if abs(math.degrees(latitude_rad)) > HIGHEST_LATITUDE_DEG:
        return f"beyond latitude {HIGHEST_LATITUDE_DEG:g} deg the Earth's axis is too near vertical"
    sigma_deg = heading_sigma_deg(sensor, rate_sigma, latitude_rad)
    if sigma_deg > max_sigma_deg:
        return (
            f"after {duration_s:.0f} s the heading would be uncertain by {sigma_deg:.1f} deg "
            "(see imu.grade, alignment.duration and alignment.max_heading_sigma)"
        )
    return North(fit.c_ni @ quat2mat(span.edges["q_ip"][-1]), latitude_rad, rate_sigma, sway_mps)


def _yaw_sway(span: Span, force_p: Array) -> float:
    """RMS turning about the vertical, apart from its steady part."""
    angle = span.edges["angle_p"] @ force_p / np.linalg.norm(force_p)
    return float(np.std(angle - np.polyval(np.polyfit(span.time_s, angle, 1), span.time_s)))

"""Decides whether a span at rest shows north, and how well. Never a false north."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ins_node.geometry.wgs84 import OMEGA, STANDARD_GRAVITY
from ins_node.inertial import quasi_static
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import SensorModel

HIGHEST_LATITUDE_DEG = 85.0  # beyond it, under a tenth of the Earth's rate points north
NEAR_A_POLE = f"beyond latitude {HIGHEST_LATITUDE_DEG:g} deg the Earth's axis is too near vertical"
NOT_THE_EARTH = ", which is not the Earth's rate here: check imu.grade and initial.latitude"
_YAW_SWAY_RAD = math.radians(0.3)  # how far a parked base may turn
_YAW_SWAY_SIGMAS = 3  # and more, by this many times the sway that is seen
# A base that keeps rocking this much may float, which a span shorter than this does not show.
_ROCKING_RAD_PER_S, _SWELL_S = math.radians(0.05), 45.0
# How far the measured rate may be from the Earth's:
_RATE_SIGMAS = 4  # of its noise and the stated bias, so that chance hardly ever refuses north
_RATE_SHARE = 0.02  # of the Earth's rate, which lets the latitude be wrong by about a degree
_GRADE_SIGMAS = 6  # and this far before the gyros are taken for a worse grade
_EARTH_LIKE_SHARE = 0.3  # of the Earth's rate: a rate of a size further off tells no latitude
_LEAST_COSINE = 1e-9  # only keeps the sigma at a pole within reason


@dataclass(frozen=True)
class North:
    quasi_static: quasi_static.QuasiStatic
    latitude_rad: float
    sigma_deg: float  # of the heading
    hemisphere_rad: float  # the part of that which is for not knowing the hemisphere
    fault: str | None  # why no length of time would make it north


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


def rate_slack(sigma: float) -> float:
    """How far a rate that was measured with this sigma may be from the Earth's."""
    return _RATE_SIGMAS * sigma + _RATE_SHARE * OMEGA


def beyond_grade(rate: float, rate_sigma: float, sensor: SensorModel) -> bool:
    """Whether neither the Earth nor the stated bias can explain a rate."""
    return rate > _GRADE_SIGMAS * math.hypot(sensor.gyro_bias_rad_per_s, rate_sigma) + 3 * OMEGA


def find_north(
    span: Span,
    sensor: SensorModel,
    latitude_rad: float | None,
    afloat: bool,
    points: int = quasi_static.POINTS,
) -> North:
    """The span needs quasi_static.FEWEST_EDGES. Without a latitude, the gyros give it."""
    duration_s, force_p = span.duration_s, span.average("velocity_p")
    up_angle = span.edges["angle_p"] @ force_p / np.linalg.norm(force_p)
    up_rate = float(up_angle[-1] - up_angle[0]) / duration_s
    yaw_sway = np.std(up_angle - np.polyval(np.polyfit(span.time_s, up_angle, 1), span.time_s))
    swing_rate = _YAW_SWAY_SIGMAS * float(yaw_sway) / duration_s
    known = latitude_rad is not None
    rates = np.diff(span.edges["angle_p"], axis=0) / np.diff(span.time_s)[:, None]
    rocking = np.median(np.linalg.norm(np.cross(rates, force_p), axis=1)) / np.linalg.norm(force_p)
    swell = afloat or (duration_s < _SWELL_S and rocking > _ROCKING_RAD_PER_S)
    if latitude_rad is None:
        level_rate = quasi_static.fit(span, sensor, 0.0, swell, points).level_rate
        latitude_rad = math.copysign(math.acos(min(1.0, level_rate / OMEGA)), up_rate)
    fit = quasi_static.fit(span, sensor, latitude_rad, swell, points)
    up_expected = OMEGA * math.sin(latitude_rad)
    # Swinging hides the hemisphere, and so which way north has turned since the span's middle.
    hidden = not known and (afloat or swing_rate > abs(up_expected))
    hemisphere_rad = abs(up_expected) * duration_s / 2 if hidden else 0.0
    sigma_deg = heading_sigma_deg(sensor, fit.rate_sigma, latitude_rad)
    sigma_deg = math.hypot(sigma_deg, math.degrees(hemisphere_rad))

    slack = rate_slack(math.hypot(fit.rate_sigma, sensor.gyro_bias_rad_per_s))
    # A vessel swings as it likes.
    up_slack = math.inf if afloat else slack + _YAW_SWAY_RAD / duration_s + swing_rate
    level_residual, fault = abs(fit.level_rate - OMEGA * math.cos(latitude_rad)), None
    if level_residual > slack or abs(up_rate - up_expected) > up_slack:
        level, up = (math.degrees(rate) * 3600 for rate in (fit.level_rate, up_rate))
        fault = f"the gyros measure {level:.1f} deg/h level and {up:.1f} deg/h up"
        size_residual = abs(math.hypot(fit.level_rate, up_rate) - OMEGA)
        if known and not afloat and size_residual < min(up_slack, _EARTH_LIKE_SHARE * OMEGA):
            guess = math.degrees(math.atan2(up_rate, fit.level_rate))
            fault += f", as at latitude {guess:.0f} deg: check initial.latitude"
        else:
            fault += NOT_THE_EARTH
    elif abs(math.degrees(latitude_rad)) > HIGHEST_LATITUDE_DEG and (known or sigma_deg < 90):
        fault = NEAR_A_POLE
    return North(fit, latitude_rad, sigma_deg, hemisphere_rad, fault)

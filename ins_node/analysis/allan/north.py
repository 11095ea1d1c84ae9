"""Whether, how well and how soon an IMU finds north from the Earth's rotation."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array
from ins_node.geometry.wgs84 import OMEGA
from ins_node.inertial import north
from ins_node.inertial.sensor import SensorModel

HIGHEST_LATITUDE_DEG = north.HIGHEST_LATITUDE_DEG
# Round waits to advise, up to the longest that alignment.duration allows.
DURATIONS_S = (30.0, 60.0, 120.0, 180.0, 300.0, 600.0, 1200.0, 1800.0, 3600.0, 7200.0)
_GOOD_ENOUGH = 1.2  # of the sigma after the longest wait: the last fifth is not worth waiting for


def gyro_bias_seen(mean_gyro: Array, mean_accel: Array, latitude_deg: float | None) -> float:
    """The least bias, as a length in rad/s, that squares the mean rate with the Earth's.

    A bias towards east only turns the apparent north, so it stays unseen.
    """
    if latitude_deg is None:
        return abs(float(np.linalg.norm(mean_gyro)) - OMEGA)
    up, latitude = mean_accel / np.linalg.norm(mean_accel), math.radians(latitude_deg)
    level = float(np.linalg.norm(np.cross(mean_gyro, up)))
    return math.hypot(
        level - OMEGA * math.cos(latitude), mean_gyro @ up - OMEGA * math.sin(latitude)
    )


def heading_sigma_deg(sensor: SensorModel, latitude_deg: float, duration_s: float) -> float:
    """After a gyrocompass alignment of that length on a still base."""
    rate_sigma = north.rate_noise(sensor, duration_s)
    return north.heading_sigma_deg(sensor, rate_sigma, math.radians(latitude_deg))


def time_to_north_s(sensor: SensorModel, latitude_deg: float, limit_deg: float) -> float | None:
    """The wait after which little more is gained, or None if the navigator would refuse."""
    if abs(latitude_deg) > HIGHEST_LATITUDE_DEG:
        return None
    best_deg = heading_sigma_deg(sensor, latitude_deg, DURATIONS_S[-1])
    good_deg = min(_GOOD_ENOUGH * best_deg, limit_deg)
    enough = (t for t in DURATIONS_S if heading_sigma_deg(sensor, latitude_deg, t) <= good_deg)
    return next(enough, None)


def level_earth_rate(latitude_deg: float) -> float:
    """The part of the Earth's rate that points north, rad/s."""
    return OMEGA * math.cos(math.radians(latitude_deg))

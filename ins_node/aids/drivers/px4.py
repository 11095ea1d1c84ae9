"""px4_msgs: forward-right-down axes, stamps in microseconds, and fields that releases rename."""

from __future__ import annotations

import math
from typing import Any

from ins_node.aids.gnss_formats import GnssFix, GnssVelocity

IMU_TYPE = "px4_msgs/msg/SensorCombined"
GNSS_TYPES = tuple(
    f"px4_msgs/msg/{name}"
    for name in ("VehicleGnss", "SensorGnss", "SensorGps", "VehicleGpsPosition")
)
_LATEST_US = (2**31 - 1) * 10**6  # that a ROS stamp can hold
_LONGEST_DELAY_US = 10**6
_NO_ACCEL = 2**31 - 1  # as accelerometer_timestamp_relative
_FIX_2D, _RTK_FIXED = 2, 6  # below is no fix, and above is a guess from earlier ones


def stamp_ns(message: Any) -> int:
    """An unknown timestamp_sample is 0, to which the DDS client adds its clock's offset."""
    published_us, sampled_us = int(message.timestamp), int(getattr(message, "timestamp_sample", 0))
    known = sampled_us and 0 <= published_us - sampled_us < _LONGEST_DELAY_US
    return min(sampled_us if known else published_us, _LATEST_US) * 1000


def imu(message: Any) -> tuple[int, list[float]]:
    """The stamp, and the gyro and accelerometer forward-left-up."""
    gx, gy, gz, ax, ay, az = map(float, (*message.gyro_rad, *message.accelerometer_m_s2))
    if message.accelerometer_timestamp_relative == _NO_ACCEL:
        ax = ay = az = math.nan
    return stamp_ns(message), [gx, -gy, -gz, ax, -ay, -az]


def _field(report: Any, **factors: float) -> float:
    """Under the first of these names that it has."""
    name = next((name for name in factors if hasattr(report, name)), next(iter(factors)))
    return float(getattr(report, name)) * factors[name]


def _has_fix(report: Any) -> bool:
    return bool(_FIX_2D <= report.fix_type <= _RTK_FIXED)


def fix(message: Any) -> GnssFix:
    report = getattr(message, "receiver", message)
    height_m = _field(report, altitude_ellipsoid=1, altitude_ellipsoid_m=1, alt_ellipsoid=1e-3)
    above_sea_m = _field(report, altitude_msl=1, altitude_msl_m=1, alt=1e-3)
    level_m, up_m = float(report.eph), float(report.epv)
    return GnssFix(
        stamp_ns(message),
        _field(report, latitude=1, latitude_deg=1, lat=1e-7),
        _field(report, longitude=1, longitude_deg=1, lon=1e-7),
        math.nan if report.fix_type == _FIX_2D else height_m or above_sea_m,
        (level_m, level_m, up_m if up_m > 0 else 2 * level_m) if level_m > 0 else None,
        min(max(report.fix_type - _FIX_2D - 1, 0), 2) if _has_fix(report) else -1,
    )


def velocity(message: Any) -> GnssVelocity | None:
    report = getattr(message, "receiver", message)
    if not (_has_fix(report) and report.vel_ned_valid):
        return None
    up_mps = math.nan if report.fix_type == _FIX_2D else _field(report, vel_down=-1, vel_d_m_s=-1)
    sigma_mps = _field(report, speed_accuracy=1, s_variance_m_s=1)  # no variance, despite its name
    return GnssVelocity(
        stamp_ns(message),
        (_field(report, vel_east=1, vel_e_m_s=1), _field(report, vel_north=1, vel_n_m_s=1), up_mps),
        (sigma_mps, sigma_mps, 2 * sigma_mps) if sigma_mps > 0 else None,
    )

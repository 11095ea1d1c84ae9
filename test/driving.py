"""Feeds measurements to a Navigator, and measures what comes out against the truth."""

import dataclasses
import functools

import numpy as np

from benchmarks import smoothing
from benchmarks.field_trials import run as run
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import ImuBlock
from ins_node.simulator import simulate

ORIGIN = (47.0, 8.0, 400.0)
PLACE = dict(zip(("initial.latitude", "initial.longitude", "initial.altitude"), ORIGIN))
PURE = {"aiding.enabled": False}
SECOND = 10**9


@functools.cache
def simulated(scenario, grade, duration_s, **settings):
    settings = {"origin": ORIGIN, "rate_hz": 50, "rest_s": 8, "heading_deg": 30} | settings
    return simulate(scenario, GRADES.get(grade), duration_s=duration_s, **settings)


def both(measurements, parameters=None):
    """The forward and the smoothed solutions, by default of a wheeled vehicle."""
    parameters = {"vehicle": "wheeled"} if parameters is None else parameters
    return smoothing.both(((each, None) for each in measurements), parameters)


def pick(imu, rows):
    return ImuBlock(imu.stamp_ns[rows], imu.gyro[rows], imu.accel[rows], imu.frame_id)


def changed(imu, **fields):
    return dataclasses.replace(pick(imu, np.arange(len(imu.stamp_ns))), **fields)


def mounted(imu, mount, **fields):
    """As read by an IMU that `mount` turns in base_link."""
    gyro, accel = (mount.inv().apply(a.copy()) for a in (imu.gyro, imu.accel))
    return changed(imu, gyro=gyro, accel=accel, **fields)


def seconds(rows_or_imu):
    stamps = getattr(rows_or_imu, "stamp_ns", None)
    stamps = rows_or_imu["stamp_ns"] if stamps is None else stamps
    return (stamps - 1_700_000_000 * SECOND) / SECOND


def live(imu, aids=(), delay_s=0.0, size=1):
    """Blocks of `size` samples, with each aid arriving `delay_s` after its stamp."""
    waiting = sorted(aids, key=lambda aid: -aid.stamp_ns)
    for at in range(0, len(imu.stamp_ns), size):
        block = pick(imu, slice(at, at + size))
        while waiting and waiting[-1].stamp_ns + delay_s * SECOND <= block.stamp_ns[-1]:
            yield waiting.pop()
        yield block


def wrapped(angle_deg):
    return (np.asarray(angle_deg) + 180) % 360 - 180


def position_error(rows, truth):
    """North, east and down, in metres."""
    at = np.searchsorted(truth.stamp_ns, rows["stamp_ns"])
    north = np.radians(rows["latitude_deg"] - truth.latitude_deg[at]) * 6.37e6
    east = np.radians(wrapped(rows["longitude_deg"] - truth.longitude_deg[at])) * 6.39e6
    east *= np.cos(np.radians(truth.latitude_deg[at]))
    return np.column_stack([north, east, truth.altitude_m[at] - rows["altitude_m"]])


def horizontal_error(rows, truth):
    return np.hypot(*position_error(rows, truth)[:, :2].T)


def attitude_error(rows, truth):
    """Roll, pitch and heading, in degrees."""
    at = np.searchsorted(truth.stamp_ns, rows["stamp_ns"])
    true = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg])[at]
    return wrapped(rows["roll_pitch_heading_deg"] - true)


def said(navigator):
    return " ".join(notice.message for notice in navigator.notices.values())


def assert_same(rows, expected, metres=0.0, degrees=0.0):
    assert len(rows) == len(expected) > 0
    assert np.abs(rows["position_ned_m"] - expected["position_ned_m"]).max() <= metres
    turned = rows["roll_pitch_heading_deg"] - expected["roll_pitch_heading_deg"]
    assert np.abs(wrapped(turned)).max() <= degrees


def assert_finite(rows):
    for name in rows.dtype.names:
        if name not in ("latitude_deg", "longitude_deg", "heave_m", "sigma_heave_m"):
            assert np.isfinite(rows[name]).all(), name

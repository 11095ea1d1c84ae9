"""Collects the IMU samples of a recording, in SI units."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ins_node._types import Array
from ins_node.config.parameters import Imu
from ins_node.errors import InsError
from ins_node.formats.recording.reader import Recording
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.measurements import ImuBlock


def read_samples(
    recording: Recording, imu: Imu, start_s: float, end_s: float, show: Callable[[float], None]
) -> tuple[Array, Array]:
    """Seconds since the first sample, and (n, 6) readings with the gyros first."""
    gyro_unit = math.radians(1.0) if imu.gyro_unit == "deg/s" else 1.0
    to_si = np.repeat([gyro_unit, STANDARD_GRAVITY if imu.accel_unit == "g" else 1.0], 3)
    times, readings = [], []
    first_ns, count, last_s = 0, 0, 0.0
    for block in recording:
        if not isinstance(block, ImuBlock) or len(block.stamp_ns) == 0:
            continue
        if block.marked_absent and not imu.ignore_covariance:
            raise InsError(
                "The IMU's driver marks its angular velocity or acceleration as absent (covariance "
                "-1). Use the topic with raw readings, or set imu.ignore_covariance."
            )
        stamp_ns = _stamps_ns(block, imu, count)
        first_ns = first_ns if count else int(stamp_ns[0])
        count += len(stamp_ns)
        time_s = (stamp_ns - first_ns) / 1e9
        last_s = float(time_s[-1])
        wanted = (start_s <= time_s) & (time_s <= end_s)
        if wanted.any():
            times.append(time_s[wanted])
            readings.append(np.hstack([block.gyro, block.accel])[wanted] * to_si)
        show(recording.fraction_done)
        if time_s.min() > end_s:
            break
    if not times:
        raise InsError(
            f"No IMU samples lie between --start and --end; the last is at {last_s:g} s."
        )
    return np.concatenate(times), np.concatenate(readings)


def _stamps_ns(block: ImuBlock, imu: Imu, earlier: int) -> Array:
    if imu.stamp_source == "rate" and imu.rate:
        return np.asarray((earlier + np.arange(len(block.stamp_ns))) * (1e9 / imu.rate))
    if imu.stamp_source == "header":
        return block.stamp_ns
    if block.receive_ns is None:
        raise InsError("imu.stamp_source is 'receive', but this input has no times of arrival.")
    return block.receive_ns

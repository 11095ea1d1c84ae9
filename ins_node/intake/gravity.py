"""Puts gravity back into accelerations from which the driver has taken it."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array
from ins_node.geometry.wgs84 import STANDARD_GRAVITY

SOUND, NO_ORIENTATION, UNFILLED, INCLUDED = range(4)
FAULTS = {
    NO_ORIENTATION: (
        "imu_no_orientation",
        "imu.gravity_removed is set, but IMU samples came without an orientation, so gravity "
        "cannot be put back. It is missing, no unit quaternion, or marked absent (covariance -1). "
        "A CSV file needs the columns qw, qx, qy and qz.",
    ),
    UNFILLED: (
        "imu_orientation_unfilled",
        "imu.gravity_removed is set, but the IMU's orientation stays at the identity while its "
        "gyros turn, so the driver does not fill it in. Use the raw topic, with gravity included.",
    ),
    INCLUDED: (
        "imu_gravity_included",
        "imu.gravity_removed is set, but the accelerations still include gravity. Set it to false.",
    ),
}
_NORM_SLACK = 0.1  # far more than rounding leaves
_TURNING_DEG_PER_S, _TURNING_SAMPLES = 10.0, 10  # beyond any bias, and more than a glitch
# Counted from the start, no vehicle gains height at half a g for this long.
_JUDGED_AFTER_NS, _MOST_LIFT_G = 1_000_000_000, 0.5
_MOST_G = 4.0  # so that one wild sample cannot sway the mean


class Gravity:
    """Each verdict rests on the samples so far, however they were cut into blocks."""

    def __init__(self, gyro_unit: str, accel_unit: str) -> None:
        self._g = 1.0 if accel_unit == "g" else STANDARD_GRAVITY
        degree = 1.0 if gyro_unit == "deg/s" else math.radians(1.0)
        self._turning = _TURNING_DEG_PER_S * degree
        self._first_ns: int | None = None
        self._totals = np.zeros(4)  # see `restore`

    def restore(
        self, stamp_ns: Array, gyro: Array, accel: Array, orientation: Array | None
    ) -> tuple[Array, Array]:
        """The specific force, and for each sample SOUND or why it cannot be used."""
        if orientation is None:
            return accel, np.full(len(accel), NO_ORIENTATION)
        if self._first_ns is None:
            self._first_ns = int(stamp_ns[0])
        with np.errstate(all="ignore"):
            size = np.linalg.norm(orientation, axis=1)
            given = np.abs(size - 1.0) < _NORM_SLACK
            w, x, y, z = (orientation / size[:, None]).T
            up = np.column_stack(
                [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]
            )
            lift_g = np.clip(np.nan_to_num((accel * up).sum(axis=1) / self._g), -_MOST_G, _MOST_G)
            news = np.column_stack(
                [
                    given,
                    given * lift_g,
                    given & orientation[:, 1:].any(axis=1),  # ROS 2 fills in the identity
                    given & (np.abs(gyro).max(axis=1) > self._turning),
                ]
            )
            force = accel + self._g * up
        totals = np.cumsum(np.vstack([self._totals, news]), axis=0)[1:]
        self._totals, (count, lifted_g, filled, turning) = totals[-1], totals.T
        judged = np.abs(stamp_ns - self._first_ns) >= _JUDGED_AFTER_NS
        included = judged & (np.abs(lifted_g) > _MOST_LIFT_G * count)
        unfilled = (filled == 0) & (turning >= _TURNING_SAMPLES)
        return force, np.select([~given, included, unfilled], [NO_ORIENTATION, INCLUDED, UNFILLED])

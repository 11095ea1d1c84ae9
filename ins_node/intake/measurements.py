"""The measurements that belong to no aid, and the base of those that do."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ins_node._types import Array, Quat, Vec3


@dataclass(frozen=True)
class ImuBlock:
    """Any number of consecutive IMU samples, in the sensor's own axes and units."""

    stamp_ns: Array  # (n,) int64
    gyro: Array  # (n, 3) in imu.gyro_unit
    accel: Array  # (n, 3) specific force in imu.accel_unit: +g upwards at rest
    frame_id: str = ""
    receive_ns: Array | None = None  # (n,) when each arrived, where that is known
    marked_absent: bool = False  # the driver set covariance[0] of gyro or accel to -1
    # (n, 4) w, x, y, z: the sensor in a frame with z up; NaN if absent. For imu.gravity_removed.
    orientation: Array | None = None


@dataclass(frozen=True)
class StaticTransform:
    """One edge of /tf_static: the pose of `child` in `parent`."""

    parent: str
    child: str
    translation_m: Vec3
    q_parent_child: Quat


@dataclass(frozen=True)
class Aid:
    """A measurement of any aid."""

    stamp_ns: int
    _: KW_ONLY
    number: int = 1  # which source of its kind, where there are several


Measurement = ImuBlock | StaticTransform | Aid

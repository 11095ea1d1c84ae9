"""What the navigator takes in. Public. Stamps are integer nanoseconds on the sensors' clock."""

from __future__ import annotations

from dataclasses import dataclass

from ins_node._types import Array, Quat, Vec3

__all__ = [
    "Aid",
    "GnssFix",
    "GnssVelocity",
    "ImuBlock",
    "MagneticField",
    "Measurement",
    "PoseReset",
    "Pressure",
    "StaticTransform",
    "WheelSpeed",
]


@dataclass(frozen=True)
class ImuBlock:
    """Any number of consecutive IMU samples, in the sensor's own axes and units."""

    stamp_ns: Array  # (n,) int64
    gyro: Array  # (n, 3) in imu.gyro_unit
    accel: Array  # (n, 3) specific force in imu.accel_unit: +g upwards at rest
    frame_id: str = ""
    receive_ns: Array | None = None  # (n,) when each arrived, where that is known
    marked_absent: bool = False  # the driver set covariance[0] of gyro or accel to -1


@dataclass(frozen=True)
class GnssFix:
    """The antenna's position. The altitude is above the ellipsoid, or NaN."""

    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    sigma_enu_m: Vec3 | None = None
    status: int = 0  # as in NavSatStatus: negative is no fix
    frame_id: str = ""


@dataclass(frozen=True)
class GnssVelocity:
    """The antenna's velocity, east-north-up. A NaN vertical part is left out."""

    stamp_ns: int
    velocity_enu_mps: Vec3
    sigma_enu_mps: Vec3 | None = None


@dataclass(frozen=True)
class WheelSpeed:
    """The forward speed of base_link, negative in reverse. Few vehicles have the other two."""

    stamp_ns: int
    speed_mps: float
    sigma_mps: float | None = None
    left_mps: float = 0.0
    up_mps: float = 0.0


@dataclass(frozen=True)
class MagneticField:
    """The field in the axes of `frame_id`; in the IMU's where that frame is unknown."""

    stamp_ns: int
    field_tesla: Vec3
    frame_id: str = ""


@dataclass(frozen=True)
class Pressure:
    """Static air pressure."""

    stamp_ns: int
    pressure_pa: float


@dataclass(frozen=True)
class PoseReset:
    """Where base_link is in `map`, as rviz's initialpose says. It applies on arrival."""

    stamp_ns: int
    east_m: float
    north_m: float
    yaw_rad: float  # counter-clockwise from east
    sigma_position_m: float | None = None
    sigma_yaw_rad: float | None = None
    frame_id: str = ""


@dataclass(frozen=True)
class StaticTransform:
    """One edge of /tf_static: the pose of `child` in `parent`."""

    parent: str
    child: str
    translation_m: Vec3
    q_parent_child: Quat


Aid = GnssFix | GnssVelocity | WheelSpeed | MagneticField | Pressure | PoseReset
Measurement = ImuBlock | StaticTransform | Aid

"""ROS messages as measurements. Takes rclpy's messages and rosbags' alike, by attribute."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ins_node import measurements as m
from ins_node._types import Quat, Vec3


def frame_name(frame_id: str) -> str:
    """ROS 1 drivers write a leading slash; it is the same frame."""
    return frame_id.lstrip("/")


def stamp_ns(header: Any) -> int:
    return int(header.stamp.sec) * 1_000_000_000 + int(header.stamp.nanosec)


def xyz(vector: Any) -> Vec3:
    return float(vector.x), float(vector.y), float(vector.z)


def wxyz(quaternion: Any) -> Quat:
    return (float(quaternion.w), *xyz(quaternion))


def _sigma(variance: float) -> float | None:
    """Zero, negative and NaN variances all mean that the driver does not know."""
    return math.sqrt(variance) if variance > 0 else None


def _sigmas(variances: Sequence[float]) -> Vec3 | None:
    east, north, up = (_sigma(variance) for variance in variances)
    return None if east is None or north is None else (east, north, up or 2 * max(east, north))


def imu(message: Any, receive_ns: int) -> m.ImuBlock:
    flags = message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]
    return m.ImuBlock(
        np.array([stamp_ns(message.header)], np.int64),
        np.array([xyz(message.angular_velocity)]),
        np.array([xyz(message.linear_acceleration)]),
        frame_name(message.header.frame_id),
        np.array([receive_ns], np.int64),
        marked_absent=-1 in flags,
    )


def static_transforms(message: Any) -> list[m.StaticTransform]:
    return [
        m.StaticTransform(
            frame_name(edge.header.frame_id),
            frame_name(edge.child_frame_id),
            xyz(edge.transform.translation),
            wxyz(edge.transform.rotation),
        )
        for edge in message.transforms
    ]


def _fix(message: Any) -> m.GnssFix:
    return m.GnssFix(
        stamp_ns(message.header),
        float(message.latitude),
        float(message.longitude),
        float(message.altitude),
        _sigmas(message.position_covariance[::4]),
        # -2 is "unknown", the default since Jazzy, which drivers leave on good fixes.
        0 if message.status.status == -2 else int(message.status.status),
        frame_name(message.header.frame_id),
    )


def _velocity(message: Any) -> m.GnssVelocity:
    sigmas = _sigmas(message.twist.covariance[:15:7])
    return m.GnssVelocity(stamp_ns(message.header), xyz(message.twist.twist.linear), sigmas)


def _speed(message: Any) -> m.WheelSpeed:
    forward, left, up = xyz(message.twist.twist.linear)
    sigma = _sigma(message.twist.covariance[0])
    return m.WheelSpeed(stamp_ns(message.header), forward, sigma, left, up)


def _field(message: Any) -> m.MagneticField:
    header = message.header
    return m.MagneticField(
        stamp_ns(header), xyz(message.magnetic_field), frame_name(header.frame_id)
    )


def _pressure(message: Any) -> m.Pressure:
    return m.Pressure(stamp_ns(message.header), float(message.fluid_pressure))


def _pose(message: Any) -> m.PoseReset:
    pose, covariance = message.pose.pose, message.pose.covariance
    w, x, y, z = wxyz(pose.orientation)
    return m.PoseReset(
        stamp_ns(message.header),
        float(pose.position.x),
        float(pose.position.y),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
        _sigma(max(covariance[0], covariance[7])),
        _sigma(covariance[35]),
        frame_name(message.header.frame_id),
    )


class AidInput(NamedTuple):
    topic: str
    message_type: str
    convert: Callable[[Any], m.Aid]


IMU_TOPIC, IMU_TYPE = "imu/data_raw", "sensor_msgs/msg/Imu"
AID_INPUTS = {
    "gnss": AidInput("gnss/fix", "sensor_msgs/msg/NavSatFix", _fix),
    "velocity": AidInput(
        "gnss/velocity", "geometry_msgs/msg/TwistWithCovarianceStamped", _velocity
    ),
    "speed": AidInput("wheel/odometry", "nav_msgs/msg/Odometry", _speed),
    "mag": AidInput("imu/mag", "sensor_msgs/msg/MagneticField", _field),
    "pressure": AidInput("pressure", "sensor_msgs/msg/FluidPressure", _pressure),
    "pose": AidInput("initialpose", "geometry_msgs/msg/PoseWithCovarianceStamped", _pose),
}
AID_NAMES: dict[type, str] = {
    m.GnssFix: "gnss",
    m.GnssVelocity: "velocity",
    m.WheelSpeed: "speed",
    m.MagneticField: "mag",
    m.Pressure: "pressure",
    m.PoseReset: "pose",
}

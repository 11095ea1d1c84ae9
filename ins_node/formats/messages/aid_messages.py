"""Measurements as ROS messages: the reverse of intake.messages, for rclpy's or rosbags' classes."""

from __future__ import annotations

import math
from typing import Any

from ins_node import measurements as m
from ins_node._types import Vec3


def set_stamp(header: Any, stamp_ns: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(int(stamp_ns), 10**9)


def _set_xyz(vector: Any, values: Vec3) -> None:
    vector.x, vector.y, vector.z = (float(value) for value in values)


def _set_variances(covariance: Any, stride: int, sigmas: Vec3 | None) -> None:
    for i, sigma in enumerate(sigmas or ()):
        covariance[i * stride] = sigma**2


def fill(message: Any, aid: m.Aid) -> Any:
    """Fills and returns a blank message of the aid's type."""
    set_stamp(message.header, aid.stamp_ns)
    message.header.frame_id = getattr(aid, "frame_id", message.header.frame_id)
    match aid:
        case m.GnssFix():
            message.latitude, message.longitude = float(aid.latitude_deg), float(aid.longitude_deg)
            message.altitude, message.status.status = float(aid.altitude_m), aid.status
            message.position_covariance_type = 0 if aid.sigma_enu_m is None else 2
            _set_variances(message.position_covariance, 4, aid.sigma_enu_m)
        case m.GnssVelocity():
            _set_xyz(message.twist.twist.linear, aid.velocity_enu_mps)
            _set_variances(message.twist.covariance, 7, aid.sigma_enu_mps)
        case m.WheelSpeed():
            _set_xyz(message.twist.twist.linear, (aid.speed_mps, aid.left_mps, aid.up_mps))
            message.pose.pose.orientation.w = 1.0
            message.twist.covariance[0] = (aid.sigma_mps or 0.0) ** 2
        case m.MagneticField():
            _set_xyz(message.magnetic_field, aid.field_tesla)
        case m.Pressure():
            message.fluid_pressure = float(aid.pressure_pa)
        case m.PoseReset():
            pose, covariance = message.pose.pose, message.pose.covariance
            _set_xyz(pose.position, (aid.east_m, aid.north_m, 0.0))
            pose.orientation.w = math.cos(aid.yaw_rad / 2)
            pose.orientation.z = math.sin(aid.yaw_rad / 2)
            covariance[0] = covariance[7] = (aid.sigma_position_m or 0.0) ** 2
            covariance[35] = (aid.sigma_yaw_rad or 0.0) ** 2
    return message

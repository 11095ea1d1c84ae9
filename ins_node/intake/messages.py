"""Fields of ROS messages. Takes rclpy's messages and rosbags' alike, by attribute."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ins_node._types import Quat, Vec3
from ins_node.intake.measurements import ImuBlock, StaticTransform

IMU_TOPIC, IMU_TYPE = "imu/data_raw", "sensor_msgs/msg/Imu"
_WORLD = re.compile(r"odom|map|world|earth|utm|(?<![a-z])(enu|ned)(?![a-z])", re.I)
_ROUNDING = 1e-3  # of a variance that is a difference of large squares; a mark is -1


def frame_name(frame_id: str) -> str:
    """ROS 1 drivers write a leading slash; it is the same frame."""
    return frame_id.lstrip("/")


def frame_of(message: Any) -> str:
    """Empty for a type that has no header."""
    return frame_name(message.header.frame_id) if hasattr(message, "header") else ""


def is_world(frame_id: str) -> bool:
    """Whether its name is that of a frame in which the vehicle moves."""
    return bool(_WORLD.search(frame_id))


def wrong_type(topic: str, found: str, taken: Iterable[str]) -> str:
    return f"{topic} is not used: its type is {found}, and this input takes {' or '.join(taken)}."


def not_installed(topic: str, message_type: str) -> str:
    package = message_type.partition("/")[0]
    return f"{topic} is not used: its type is {message_type}. Install {package}, and source it."


def stamp_ns(header: Any) -> int:
    return int(header.stamp.sec) * 1_000_000_000 + int(header.stamp.nanosec)


def xyz(vector: Any) -> Vec3:
    return float(vector.x), float(vector.y), float(vector.z)


def wxyz(quaternion: Any) -> Quat:
    return (float(quaternion.w), *xyz(quaternion))


def yaw(quaternion: Any) -> float:
    w, x, y, z = wxyz(quaternion)
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def sigma(variance: float) -> float | None:
    """Zero, negative and NaN variances all mean that the driver does not know."""
    return math.sqrt(variance) if variance > 0 else None


def sigmas(variances: Sequence[float]) -> Vec3 | None:
    east, north, up = (sigma(variance) for variance in variances)
    return None if east is None or north is None else (east, north, up or 2 * max(east, north))


def axis_sigmas(variances: Sequence[float]) -> Vec3 | None:
    """Infinite for an axis that is marked as not measured, and 0 where the driver does not know."""
    x, y, z = (math.inf if each < -_ROUNDING else sigma(each) or 0.0 for each in variances)
    return (x, y, z) if x or y or z else None


def imu(message: Any, receive_ns: int) -> ImuBlock:
    import numpy as np  # aids import this module, and must not import numpy

    flags = message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]
    oriented = message.orientation_covariance[0] != -1
    return ImuBlock(
        np.array([stamp_ns(message.header)], np.int64),
        np.array([xyz(message.angular_velocity)]),
        np.array([xyz(message.linear_acceleration)]),
        frame_name(message.header.frame_id),
        np.array([receive_ns], np.int64),
        marked_absent=-1 in flags,
        orientation=np.array([wxyz(message.orientation)]) if oriented else None,
    )


def imu_sample(stamp_ns: int, gyro_and_accel: Sequence[float], receive_ns: int) -> ImuBlock:
    import numpy as np

    gyro, accel = np.array(gyro_and_accel).reshape(2, 1, 3)
    return ImuBlock(
        np.array([stamp_ns], np.int64), gyro, accel, "", np.array([receive_ns], np.int64)
    )


def static_transforms(message: Any) -> list[StaticTransform]:
    return [
        StaticTransform(
            frame_name(edge.header.frame_id),
            frame_name(edge.child_frame_id),
            xyz(edge.transform.translation),
            wxyz(edge.transform.rotation),
        )
        for edge in message.transforms
    ]


def set_stamp(header: Any, stamp_ns: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(int(stamp_ns), 10**9)


def set_xyz(vector: Any, values: Vec3) -> None:
    vector.x, vector.y, vector.z = (float(value) for value in values)


def set_variances(covariance: Any, stride: int, sigmas: Vec3 | None) -> None:
    for i, each in enumerate(sigmas or ()):
        covariance[i * stride] = each**2


def set_level_pose(pose: Any, x_m: float, y_m: float, yaw_rad: float) -> None:
    set_xyz(pose.position, (x_m, y_m, 0.0))
    pose.orientation.w, pose.orientation.z = math.cos(yaw_rad / 2), math.sin(yaw_rad / 2)

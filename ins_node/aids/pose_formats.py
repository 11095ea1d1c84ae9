"""Poses as messages and as tables, for the two aids that take them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from ins_node._types import Quat, Vec3
from ins_node.aids import columns
from ins_node.aids.contract import OtherType, Table
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

MESSAGE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_QUATERNION = ("qw", "qx", "qy", "qz")
_PARTS = ("pose.pose", "pose")  # what `ros2 topic echo --csv` and its kin put before the names
_STEP_M, _STEP_RAD = 0.25, 0.2  # AMCL's default update_min_d and update_min_a


@dataclass(frozen=True)
class _Pose(Aid):
    position_m: Vec3  # a NaN z is not measured
    q: Quat | None = None  # w, x, y, z
    sigma_position_m: Vec3 | None = None  # an infinite sigma marks a part that is not measured
    sigma_angle_rad: Vec3 | None = None
    parent_frame_id: str = ""
    child_frame_id: str = ""  # the sensor's; base_link where TF does not know it


@dataclass(frozen=True)
class MapPose(_Pose):
    """A pose in `map`, whose z points up. With no `q` it is a position alone."""

    holds: bool = False  # its source is silent until the robot has moved by a step, as AMCL is


@dataclass(frozen=True)
class OdometryPose(_Pose):
    """A pose in a frame of the odometry's own, which may drift, jump and start over."""


_Kind = TypeVar("_Kind", MapPose, OdometryPose)


def held(pose: MapPose) -> MapPose | None:
    """Until the next pose comes, the robot is within a step of this one."""
    x, y, z = pose.sigma_position_m or (0.0, 0.0, 0.0)
    roll, pitch, yaw = pose.sigma_angle_rad or (0.0, 0.0, 0.0)
    sigma_m, sigma_rad = (max(x, _STEP_M), max(y, _STEP_M), z), (roll, pitch, max(yaw, _STEP_RAD))
    return (
        replace(pose, sigma_position_m=sigma_m, sigma_angle_rad=sigma_rad) if pose.holds else None
    )


def from_message(kind: type[_Kind], message: Any) -> _Kind:
    """Takes all three types."""
    covariance = getattr(message.pose, "covariance", [0.0] * 36)
    pose = getattr(message.pose, "pose", message.pose)
    return kind(
        messages.stamp_ns(message.header),
        messages.xyz(pose.position),
        messages.wxyz(pose.orientation),
        messages.axis_sigmas(covariance[:15:7]),
        messages.axis_sigmas(covariance[21::7]),
        messages.frame_name(message.header.frame_id),
        messages.frame_name(getattr(message, "child_frame_id", "")),
    )


def fill_message(message: Any, measured: _Pose) -> None:
    message.header.frame_id = measured.parent_frame_id
    pose, (w, x, y, z) = message.pose.pose, measured.q or (0.0, 0.0, 0.0, 0.0)
    messages.set_xyz(pose.position, measured.position_m)
    messages.set_xyz(pose.orientation, (x, y, z))
    pose.orientation.w = float(w)
    none = 0.0, 0.0, 0.0
    for i, sigma in enumerate(
        (*(measured.sigma_position_m or none), *(measured.sigma_angle_rad or none))
    ):
        message.pose.covariance[7 * i] = sigma**2
    if hasattr(message, "child_frame_id"):
        message.child_frame_id = measured.child_frame_id


def other_types(kind: type[_Kind]) -> list[OtherType[_Kind]]:
    types = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"
    return [OtherType(each, partial(from_message, kind)) for each in types]


def _of_row(kind: type[_Kind], stamp_ns: int, row: columns.Row) -> _Kind:
    w, x, y, z = (row.get(name, math.nan) for name in _QUATERNION)
    sigma_m, sigma_deg = columns.sigma(row, "sigma_position"), columns.sigma(row, "sigma_angle")
    sigma_rad = math.radians(sigma_deg or 0.0)
    return kind(
        stamp_ns,
        (row["x"], row["y"], row.get("z", math.nan)),
        None if math.isnan(w + x + y + z) else (w, x, y, z),
        (sigma_m, sigma_m, sigma_m) if sigma_m else None,
        (sigma_rad, sigma_rad, sigma_rad) if sigma_rad else None,
    )


def table(kind: type[_Kind], flag: str, help: str, needs_orientation: bool) -> Table[_Kind]:
    x, y, z = (
        {
            axis: [f"p{axis}", f"t{axis}", f"position_{axis}"]
            + [f"{part}.position.{axis}" for part in _PARTS]
        }
        for axis in "xyz"
    )
    q = {
        name: [f"orientation_{name[1]}"] + [f"{part}.orientation.{name[1]}" for part in _PARTS]
        for name in _QUATERNION
    }
    return Table(
        flag,
        help,
        {**x, **y, **(q if needs_orientation else {})},
        {**z, **({} if needs_orientation else q), "sigma_position": [], "sigma_angle": []},
        dict.fromkeys(["x", "y", "z", "sigma_position"], columns.METRES)
        | {"sigma_angle": columns.DEGREES},
        partial(_of_row, kind),
    )

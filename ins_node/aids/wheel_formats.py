"""The speed of wheels, and how messages and tables hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import columns
from ins_node.aids.contract import Table
from ins_node.geometry.vector import ZERO
from ins_node.intake import messages
from ins_node.intake.measurements import Aid


@dataclass(frozen=True)
class WheelSpeed(Aid):
    """The forward speed of base_link, negative in reverse. Few vehicles have the other two.

    With a `child_frame_id` that the transforms know, all are in that frame instead.
    """

    speed_mps: float
    sigma_mps: float | None = None
    left_mps: float = 0.0
    up_mps: float = 0.0
    turn_rad_per_s: float | None = None  # to the left
    pose: Vec3 | None = None  # x, y and yaw in the odometry's own frame
    child_frame_id: str = ""


def of_message(message: Any) -> WheelSpeed:
    forward, left, up = messages.xyz(message.twist.twist.linear)
    sigma = messages.sigma(message.twist.covariance[0])
    x, y, _ = messages.xyz(message.pose.pose.position)
    pose = x, y, messages.yaw(message.pose.pose.orientation)
    turn, child = float(message.twist.twist.angular.z), messages.frame_name(message.child_frame_id)
    stamp_ns = messages.stamp_ns(message.header)
    return WheelSpeed(
        stamp_ns, forward, sigma, left, up, turn or None, pose if any(pose) else None, child
    )


def fill(message: Any, speed: WheelSpeed) -> None:
    messages.set_xyz(message.twist.twist.linear, (speed.speed_mps, speed.left_mps, speed.up_mps))
    message.twist.twist.angular.z = float(speed.turn_rad_per_s or 0.0)
    message.child_frame_id = speed.child_frame_id or message.child_frame_id
    messages.set_level_pose(message.pose.pose, *speed.pose or ZERO)
    message.twist.covariance[0] = (speed.sigma_mps or 0.0) ** 2


def _of_row(stamp_ns: int, row: columns.Row) -> WheelSpeed:
    sigma = columns.sigma(row, "sigma_speed", "twist.covariance0")
    return WheelSpeed(stamp_ns, row["speed"], sigma)


TABLE = Table(
    "speed",
    "wheel speed",
    {"speed": ["wheel_speed", "velocity", "twist.twist.linear.x"]},
    {"sigma_speed": ["speed_sigma", "sigma"], "twist.covariance0": ["twist.covariance[0;0]"]},
    dict.fromkeys(["speed", "sigma_speed"], columns.SPEEDS),
    _of_row,
)

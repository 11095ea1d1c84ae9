"""Velocities in a sensor's own axes, and how messages and tables hold them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import columns
from ins_node.aids.contract import Table
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_Z_DOWN = " (z down)"  # follows the frame's name in a twist, which has no field for it


@dataclass(frozen=True)
class BodyVelocity(Aid):
    """The velocity of `frame_id` over the ground, in its own axes. A NaN part is not measured."""

    velocity_mps: Vec3
    sigma_mps: Vec3 | None = None
    frame_id: str = ""
    z_down: bool = False  # its axes are forward-right-down, unless TF or a parameter gives them


def of_message(message: Any) -> BodyVelocity:
    """Takes all three types."""
    frame = message.header.frame_id
    if hasattr(message, "child_frame_id"):
        # A driver that leaves the child empty may name its sensor in the header instead.
        frame = message.child_frame_id or ("" if messages.is_world(frame) else frame)
    return BodyVelocity(
        messages.stamp_ns(message.header),
        messages.xyz(getattr(message.twist, "twist", message.twist).linear),
        messages.axis_sigmas(getattr(message.twist, "covariance", [0.0] * 36)[:15:7]),
        messages.frame_name(frame.removesuffix(_Z_DOWN)),
        frame.endswith(_Z_DOWN),
    )


def fill(message: Any, velocity: BodyVelocity) -> None:
    message.header.frame_id += _Z_DOWN * velocity.z_down
    messages.set_xyz(message.twist.twist.linear, velocity.velocity_mps)
    messages.set_variances(message.twist.covariance, 7, velocity.sigma_mps)


def _of_row(stamp_ns: int, row: columns.Row) -> BodyVelocity:
    velocity = row["vel_x"], row.get("vel_y", math.nan), row.get("vel_z", math.nan)
    sigma = columns.sigma(row, "sigma_velocity")
    return BodyVelocity(stamp_ns, velocity, (sigma, sigma, sigma) if sigma else None)


TABLE = Table(
    "body-velocity",
    "velocity in the body",
    {"vel_x": ["vx", "twist.twist.linear.x", "twist.linear.x"]},
    {f"vel_{a}": [f"v{a}", f"twist.twist.linear.{a}", f"twist.linear.{a}"] for a in "yz"}
    | {"sigma_velocity": []},
    dict.fromkeys(["vel_x", "vel_y", "vel_z", "sigma_velocity"], columns.SPEEDS),
    _of_row,
)

"""Headings, and how messages and tables hold them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._types import Quat
from ins_node.aids import columns
from ins_node.aids.contract import Table
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

QUATERNION_TYPE = "geometry_msgs/msg/QuaternionStamped"
# The variance of roll in a message that `fill` made from a heading. Its yaw is from east,
# whichever heading.convention the node that reads it has.
_FROM_HEADING = math.inf


@dataclass(frozen=True)
class Heading(Aid):
    """Where the x axis of `frame_id` points, clockwise from north.

    With `q`, the sensor's orientation in the world of `heading.convention` counts instead.
    """

    heading_deg: float = math.nan
    sigma_deg: float | None = None
    frame_id: str = ""
    q: Quat | None = None


def of_message(message: Any) -> Heading:
    """Takes both types."""
    covariance = getattr(message, "orientation_covariance", [0.0] * 9)
    orientation = getattr(message, "orientation", None) or message.quaternion
    sigma_rad, from_heading = messages.sigma(covariance[8]), covariance[0] == _FROM_HEADING
    return Heading(
        messages.stamp_ns(message.header),
        90.0 - math.degrees(messages.yaw(orientation)) if from_heading else math.nan,
        sigma_rad and math.degrees(sigma_rad),
        messages.frame_name(message.header.frame_id),
        None if from_heading or covariance[0] == -1 else messages.wxyz(orientation),
    )


def fill(message: Any, heading: Heading) -> None:
    has_angle = abs(heading.heading_deg) < 1e6
    half_rad = math.radians(90.0 - heading.heading_deg) / 2 if has_angle else 0
    w, x, y, z = heading.q or (math.cos(half_rad), 0.0, 0.0, math.sin(half_rad))
    message.orientation.w = float(w)
    messages.set_xyz(message.orientation, (x, y, z))
    message.orientation_covariance[0] = 0.0 if heading.q else _FROM_HEADING if has_angle else -1.0
    message.orientation_covariance[8] = math.radians(heading.sigma_deg or 0.0) ** 2


TABLE = Table(
    "heading",
    "headings",
    {"heading": ["true_heading", "azimuth"]},
    {"sigma_heading": ["heading_sigma"]},
    dict.fromkeys(["heading", "sigma_heading"], columns.DEGREES),
    lambda ns, row: Heading(ns, row["heading"], columns.sigma(row, "sigma_heading")),
)

"""The user's word on position and heading, as rviz's `2D Pose Estimate` sends it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node.aids.contract import AidState, Event, Input, Module, Reading, Setup, Source
from ins_node.aids.control_status import ORDER, POSITION, ControlStatus
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, point, q_eb
from ins_node.geometry.vector import ZERO, axes, quat, sub, unrotate, vec, wrap
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_DEFAULT_SIGMA_M, _DEFAULT_SIGMA_RAD = 0.5, math.radians(15.0)  # rviz's own
_LARGEST_SIGMA_RAD = math.radians(25.0)  # for the filter to stay linear


@dataclass(frozen=True)
class PoseReset(Aid):
    """Where base_link is in `map`, as rviz's initialpose says. It applies on arrival."""

    east_m: float
    north_m: float
    yaw_rad: float  # counter-clockwise from east
    sigma_position_m: float | None = None
    sigma_yaw_rad: float | None = None
    frame_id: str = ""


def _of_message(message: Any) -> PoseReset:
    pose, covariance = message.pose.pose, message.pose.covariance
    return PoseReset(
        messages.stamp_ns(message.header),
        float(pose.position.x),
        float(pose.position.y),
        messages.yaw(pose.orientation),
        messages.sigma(max(covariance[0], covariance[7])),
        messages.sigma(covariance[35]),
        messages.frame_name(message.header.frame_id),
    )


def _fill(message: Any, reset: PoseReset) -> None:
    pose, covariance = message.pose.pose, message.pose.covariance
    messages.set_level_pose(pose, reset.east_m, reset.north_m, reset.yaw_rad)
    covariance[0] = covariance[7] = (reset.sigma_position_m or 0.0) ** 2
    covariance[35] = (reset.sigma_yaw_rad or 0.0) ** 2


def _screen(pose: PoseReset, setup: Setup[None]) -> Reading | None:
    sigma_m = pose.sigma_position_m or _DEFAULT_SIGMA_M
    sigma_rad = min(pose.sigma_yaw_rad or _DEFAULT_SIGMA_RAD, _LARGEST_SIGMA_RAD)
    if messages.frame_name(pose.frame_id) not in ("", setup.map_frame):
        return None
    # Beyond these, a tangent plane and a float's angle mean nothing.
    if not (math.hypot(pose.east_m, pose.north_m) < 1e6 and abs(pose.yaw_rad) < 1e3):
        return None
    if not (0 < sigma_m < 1e4 and sigma_rad > 0):
        return None
    value = pose.north_m, pose.east_m, math.pi / 2 - pose.yaw_rad
    return Reading(value, (sigma_m, sigma_m, sigma_rad))


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: AidState, pose: Event) -> None:
    """North, east and heading in map_ned."""
    q_e_origin = quat(control["q_e_origin"])
    place = unrotate(q_e_origin, sub(point(estimator, ZERO)[0], vec(control["origin_e"])))
    forward = unrotate(q_e_origin, axes(q_eb(estimator))[0])
    value, sigma = vec(pose["value"]), vec(pose["sigma"])
    for row in range(2):
        rows.set_row(estimator, row, place[row] - value[row], sigma[row])
    rows.set_row(estimator, 2, wrap(math.atan2(forward[1], forward[0]) - value[2]), sigma[2])


_INPUT: Input[PoseReset, None] = Input(
    "pose",
    PoseReset,
    "initialpose",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    from_message=_of_message,
    fill_message=_fill,
    screen=_screen,
    useless="NaN, over 1000 km away, or not in the map frame",
    wanted=lambda setup: setup.aiding and setup.map_frame is not None,
    topic_pattern=r"initialpose$",
)
_SOURCE = Source(
    "initial_pose",
    ORDER,
    POSITION,
    observe=_observe,
    gate=math.inf,
    label="initialpose",
    input=_INPUT,
)
MODULE: Module[AidState, None] = Module("initial_pose", AidState, [_SOURCE])

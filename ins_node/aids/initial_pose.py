"""The user's word on position and heading, as rviz's `2D Pose Estimate` sends it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Record
from ins_node.aids import common
from ins_node.aids.common import POSE, Event
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, add, axes, quat, rotate, sub, unrotate, vec, wrap
from ins_node.inertial import relocation, update
from ins_node.inertial.error_model import POSITION
from ins_node.inertial.estimator import local_axes, point, q_eb
from ins_node.measurements import PoseReset

_DEFAULT_SIGMA_M, _DEFAULT_SIGMA_RAD = 0.5, math.radians(15.0)  # rviz's own
_LARGEST_SIGMA_RAD = math.radians(25.0)  # for the filter to stay linear


def pose_event(pose: PoseReset) -> Event | None:
    sigma_m = pose.sigma_position_m or _DEFAULT_SIGMA_M
    sigma_rad = min(pose.sigma_yaw_rad or _DEFAULT_SIGMA_RAD, _LARGEST_SIGMA_RAD)
    if not (math.hypot(pose.east_m, pose.north_m) < 1e6 and abs(pose.yaw_rad) < 1e3):
        return None
    if not (0 < sigma_m < 1e4 and sigma_rad > 0):
        return None
    value = pose.north_m, pose.east_m, math.pi / 2 - pose.yaw_rad
    return common.event(POSE, value, (sigma_m, sigma_m, sigma_rad))


@kernel
def apply(estimator: Record, context: Record, pose: Record) -> None:
    """It is an order, not a measurement, so there is no gate."""
    north_m, east_m, heading_rad = vec(pose["value"])
    q_e_origin, origin_e = quat(context["q_e_origin"]), vec(context["origin_e"])
    update.begin(estimator)
    down_m = unrotate(q_e_origin, sub(point(estimator, ZERO)[0], origin_e))[2]
    target_e = add(origin_e, rotate(q_e_origin, (north_m, east_m, down_m)))
    forward = unrotate(q_e_origin, axes(q_eb(estimator))[0])
    change_rad = wrap(heading_rad - math.atan2(forward[1], forward[0]))
    relocation.turn(estimator, change_rad)
    relocation.set_heading_sigma(estimator, float(pose["sigma"][2]))
    miss_e = sub(point(estimator, ZERO)[0], target_e)
    earth_rate = float(estimator["strapdown"]["earth_rate"])
    relocation.move_to(estimator, wgs84.to_geodetic(target_e), earth_rate)

    update.begin(estimator)
    r_e, _, lever_e = point(estimator, ZERO)
    for row, axis_e in enumerate(local_axes(estimator)):
        update.position_row(estimator, row, axis_e, sub(r_e, target_e), lever_e, pose["sigma"][0])
    update.reset(estimator, POSITION)
    miss_n = unrotate(q_e_origin, miss_e)
    estimator["residual"][0], estimator["residual"][1] = miss_n[0], miss_n[1]
    estimator["residual"][2] = -change_rad
    common.note(estimator, context["reports"][POSE], common.RESET, 0.0)
    context["heading_source"] = common.FROM_USER
    context["tethered"], context["lost_sigma_m"] = False, 0.0

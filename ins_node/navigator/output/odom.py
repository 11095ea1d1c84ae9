"""The map and odom frames: odom takes the motion, and map -> odom takes every correction.

Tilt and height are the exceptions. Costmaps need an odom that stays level and on the ground.
"""

from __future__ import annotations

import math
from typing import TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4
from ins_node._types import Array, Quat, Vec3
from ins_node.aids.control_status import SEARCHING
from ins_node.filter.estimator import point, q_eb
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import (
    Q_ENU_NED,
    Q_FLU_FRD,
    add,
    conjugate,
    exp,
    multiply,
    norm,
    normalized,
    quat,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.navigator.output.solution import Solution

_LEVELLING_S = 2.0  # how slowly a correction of tilt passes from map -> odom on to base_link
_SETTLING_S = 2.0  # the same for height: an error of 0.1 m/s in the climb then leaves 0.2 m
_AIRBORNE_SIGMAS = 2.0  # a smaller height above the start is taken for an error


class Odom(TypedDict):
    started: bool
    stamp_ns: int
    map_position: Floats3  # of base_link, as last seen
    q_map_base: Floats4
    odom_position: Floats3
    q_map_odom: Floats4
    corrected: bool  # until then, odom is map
    grounded: bool  # it rolls, or its height is held
    floor_m: float  # the height in map of the ground where it started
    height_m: float  # of base_link in odom, in the last row
    placed_ns: int
    heading_source: int
    # What odom has missed by taking no correction
    missed_m2: float
    missed_rad2: float
    swung_m: float  # by travelling with that error of heading
    corrected_at: Floats3  # in odom


@kernel
def swap_ned_enu(a: Vec3) -> Vec3:
    return a[1], a[0], -a[2]


@kernel
def map_pose(position_e: Vec3, q_e_b: Quat, origin_e: Vec3, q_e_origin: Quat) -> tuple[Vec3, Quat]:
    """base_link in map."""
    position = swap_ned_enu(unrotate(q_e_origin, sub(position_e, origin_e)))
    q_origin_b = multiply(conjugate(q_e_origin), q_e_b)
    return position, multiply(multiply(Q_ENU_NED, q_origin_b), Q_FLU_FRD)


@kernel
def _pose_now(hypothesis: Hypothesis) -> tuple[Vec3, Quat]:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    origin_e, q_e_origin = vec(control["origin_e"]), quat(control["q_e_origin"])
    return map_pose(
        point(estimator, vec(control["antenna_error_b"]))[0], q_eb(estimator), origin_e, q_e_origin
    )


@kernel
def _follow(odom: Odom, position: Vec3, q: Quat) -> None:
    moved = unrotate(quat(odom["q_map_odom"]), sub(position, vec(odom["map_position"])))
    store(odom["odom_position"], add(vec(odom["odom_position"]), moved))
    store(odom["map_position"], position)
    store_quat(odom["q_map_base"], q)


@kernel
def follow_motion(odom: Odom, hypothesis: Hypothesis) -> None:
    """Call it between a step and any correction, so that the two can be told apart."""
    position, q = _pose_now(hypothesis)
    _follow(odom, position, q)


@kernel
def _add_drift(odom: Odom, shift: Vec3, turn: Quat, heading_mode: int) -> None:
    """Corrections are independent, so their squares add up to the variance of their sum."""
    here = vec(odom["odom_position"])
    odom["swung_m"] += math.sqrt(odom["missed_rad2"]) * norm(sub(here, vec(odom["corrected_at"])))
    store(odom["corrected_at"], here)
    if heading_mode != SEARCHING:  # those only try out where map lies
        odom["missed_m2"] += shift[0] ** 2 + shift[1] ** 2
        odom["missed_rad2"] += (2.0 * turn[3]) ** 2


@kernel
def absorb_corrections(odom: Odom, hypothesis: Hypothesis) -> None:
    """Put any jump since the last row into map -> odom, so that odom -> base_link has none."""
    position, q = _pose_now(hypothesis)
    control, strapdown = hypothesis["control"], hypothesis["estimator"]["strapdown"]
    if odom["started"]:
        jump = multiply(q, conjugate(quat(odom["q_map_base"])))
        store_quat(odom["q_map_odom"], normalized(multiply(jump, quat(odom["q_map_odom"]))))
        odom["corrected"] = True
        if control["placed_ns"] != odom["placed_ns"]:  # the ground has jumped with the vehicle
            odom["floor_m"] += position[2] - odom["map_position"][2]
        elif control["heading_source"] == odom["heading_source"]:
            _add_drift(odom, sub(position, vec(odom["map_position"])), jump, control["heading"])
    else:
        store(odom["odom_position"], position)
        odom["q_map_odom"][0], odom["started"] = 1.0, True
    store(odom["map_position"], position)
    store_quat(odom["q_map_base"], q)
    odom["placed_ns"], odom["heading_source"] = control["placed_ns"], control["heading_source"]
    odom["grounded"] = odom["grounded"] or control["rolls"] or strapdown["hold_altitude"]
    hypothesis["estimator"]["corrected"] = False


@kernel
def _settle(odom: Odom, sigma_m: float, elapsed_s: float) -> None:
    """Left to itself, base_link's height in odom would add up every error of the climb rate."""
    goal_m, height_m = 0.0, odom["height_m"]
    if not odom["grounded"]:
        climbed_m = odom["map_position"][2] - odom["floor_m"]
        goal_m = math.copysign(max(abs(climbed_m) - _AIRBORNE_SIGMAS * sigma_m, 0.0), climbed_m)
        height_m = odom["odom_position"][2]
    odom["odom_position"][2] = height_m + (goal_m - height_m) * min(elapsed_s / _SETTLING_S, 1.0)
    odom["height_m"] = odom["odom_position"][2]


@kernel
def write(row: Solution, odom: Odom, position: Vec3, q: Quat, held_back: Vec3) -> None:
    _follow(odom, position, q)
    w, x, y, z = quat(odom["q_map_odom"])
    elapsed_s = abs(row["stamp_ns"] - odom["stamp_ns"]) * 1e-9
    if odom["corrected"]:
        _settle(odom, row["sigma_position_ned_m"][2], elapsed_s)
    keep = max(0.0, 1.0 - elapsed_s / _LEVELLING_S)
    if w * w + z * z > 1e-6:
        store_quat(odom["q_map_odom"], normalized((w, x * keep, y * keep, z)))
    odom["stamp_ns"] = row["stamp_ns"]
    store(row["odom_position"], add(vec(odom["odom_position"]), unrotate((w, x, y, z), held_back)))
    row["odom_drift_m2"] = odom["missed_m2"] + odom["swung_m"] ** 2
    row["odom_drift_rad2"] = odom["missed_rad2"]
    store_quat(row["q_map_odom"], quat(odom["q_map_odom"]))


def begin_at(odom: Odom, start: Hypothesis, in_odom: Vec3, yaw_rad: float) -> None:
    """In place of an odom that is map at first. `yaw_rad` is its own, in map."""
    position, q = _pose_now(start)
    odom["map_position"][:], odom["q_map_base"][:], odom["odom_position"][:] = position, q, in_odom
    odom["q_map_odom"][:], odom["corrected_at"][:] = exp((0.0, 0.0, yaw_rad)), in_odom
    odom["floor_m"], odom["height_m"], odom["started"] = position[2] - in_odom[2], in_odom[2], True
    odom["placed_ns"] = start["control"]["placed_ns"]


def odom_yaw_rad(row: Solution | Array) -> float:
    """How far map -> odom is turned about up."""
    w, _, _, z = quat(row["q_map_odom"])
    return 2.0 * math.atan2(z, w)

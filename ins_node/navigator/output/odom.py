"""The map and odom frames: odom takes the motion, and map -> odom takes every correction."""

from __future__ import annotations

from typing import TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4
from ins_node._types import Quat, Vec3
from ins_node.geometry.vector import (
    Q_ENU_NED,
    Q_FLU_FRD,
    ZERO,
    add,
    conjugate,
    multiply,
    normalized,
    quat,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial.estimator import point, q_eb
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.output.solution import Solution

_LEVELLING_S = 2.0  # how slowly a correction of tilt passes from map -> odom on to base_link


class Odom(TypedDict):
    started: bool
    stamp_ns: int
    map_position: Floats3  # of base_link, as last seen
    q_map_base: Floats4
    odom_position: Floats3
    q_map_odom: Floats4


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
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    origin_e, q_e_origin = vec(situation["origin_e"]), quat(situation["q_e_origin"])
    return map_pose(point(estimator, ZERO)[0], q_eb(estimator), origin_e, q_e_origin)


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
def absorb_corrections(odom: Odom, hypothesis: Hypothesis) -> None:
    """Put any jump since the last row into map -> odom, so that odom -> base_link has none."""
    position, q = _pose_now(hypothesis)
    if odom["started"]:
        jump = multiply(q, conjugate(quat(odom["q_map_base"])))
        store_quat(odom["q_map_odom"], normalized(multiply(jump, quat(odom["q_map_odom"]))))
    else:
        store(odom["odom_position"], position)
        odom["q_map_odom"][0], odom["started"] = 1.0, True
    store(odom["map_position"], position)
    store_quat(odom["q_map_base"], q)
    hypothesis["estimator"]["corrected"] = False


@kernel
def write(row: Solution, odom: Odom, position: Vec3, q: Quat, held_back: Vec3) -> None:
    _follow(odom, position, q)
    w, x, y, z = quat(odom["q_map_odom"])
    keep = max(0.0, 1.0 - abs(row["stamp_ns"] - odom["stamp_ns"]) * 1e-9 / _LEVELLING_S)
    if w * w + z * z > 1e-6:
        store_quat(odom["q_map_odom"], normalized((w, x * keep, y * keep, z)))
    odom["stamp_ns"] = row["stamp_ns"]
    store(row["odom_position"], add(vec(odom["odom_position"]), unrotate((w, x, y, z), held_back)))
    store_quat(row["q_map_odom"], quat(odom["q_map_odom"]))

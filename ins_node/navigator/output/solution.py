"""The navigator's output: one row per IMU sample. docs/api.md says which fields are public."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Quat, Record, Vec3
from ins_node.aids import common
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add,
    axes,
    conjugate,
    multiply,
    norm,
    quat,
    scale,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.error_model import (
    ACCEL,
    ATTITUDE,
    GYRO,
    VELOCITY,
)
from ins_node.inertial.estimator import earth_rate_p, point
from ins_node.inertial.linalg import copy_matrix
from ins_node.navigator.output import odom, uncertainty
from ins_node.navigator.output.odom import map_pose, swap_ned_enu
from ins_node.navigator.output.uncertainty import LEAST_VARIANCE, UNKNOWN_HEADING_SIGMA_RAD, along

_PLAY_M = 0.005

SOLUTION = record_type(
    stamp_ns=np.int64,
    latitude_deg=float,  # NaN while unknown
    longitude_deg=float,
    altitude_m=float,
    velocity_ned_mps=3,
    roll_pitch_heading_deg=3,
    position_ned_m=3,  # in map_ned
    sigma_position_ned_m=3,
    sigma_velocity_ned_mps=3,
    sigma_roll_pitch_heading_deg=3,
    gyro_bias_rad_per_s=3,  # in the sensor's axes
    accel_bias_mps2=3,
    heading_source=np.int8,
    position_known=np.bool_,
    at_rest=np.bool_,
    # For the messages and the report
    pass_number=np.int32,
    position_e=3,
    q_eb=4,
    q_en=4,
    origin_e=3,
    q_e_origin=4,
    velocity_b=3,
    rate_b=3,
    force_b=3,
    rate_variance=float,
    force_variance=float,
    covariance=(9, 9),  # position and rotation in ECEF axes, then velocity in b
    odom_position=3,  # of base_link in odom
    q_map_odom=4,
    test_ratio=len(common.AIDS),
    aid_stamp_ns=np.dtype((np.int64, len(common.AIDS))),
    fix_innovation_ned_m=3,
)

# What must outlast a rewind, since it has been published
OUTPUT = record_type(
    pass_number=np.int32, lost=np.bool_, shown_e=3, odom=odom.ODOM, doubt=uncertainty.UNCERTAINTY
)

_NOTHING = np.zeros(0, SOLUTION)


def join(blocks: Sequence[Array]) -> Array:
    """Blocks of solutions as one. As plain bytes, since numpy copies fields one by one."""
    if len(blocks) < 2:
        return blocks[0] if blocks else _NOTHING
    return np.concatenate([b.view(f"V{SOLUTION.itemsize}") for b in blocks]).view(SOLUTION)


@kernel
def _write_angles(row: Record, q_nb: Quat, rotation_covariance_n: Array) -> None:
    forward, right, down = axes(q_nb)
    level = math.hypot(forward[0], forward[1])
    if level > 1e-9:
        cos, sin, roll = forward[0] / level, forward[1] / level, math.atan2(right[2], down[2])
    else:  # nose straight up or down: call the whole turn heading
        cos, sin, roll, level = right[1], -right[0], 0.0, 1e-9
    heading_deg = math.degrees(math.atan2(sin, cos))
    if heading_deg < 0.0:
        heading_deg = heading_deg + 360.0 if heading_deg < -1e-9 else 0.0
    pitch = math.atan2(-forward[2], level)
    store(row["roll_pitch_heading_deg"], (math.degrees(roll), math.degrees(pitch), heading_deg))
    tan = -forward[2] / level
    slopes = ((cos / level, sin / level, 0.0), (-sin, cos, 0.0), (cos * tan, sin * tan, 1.0))
    for i in range(3):
        variance = max(along(rotation_covariance_n, 0, slopes[i], slopes[i]), LEAST_VARIANCE)
        sigma_rad = min(math.sqrt(variance), UNKNOWN_HEADING_SIGMA_RAD)
        row["sigma_roll_pitch_heading_deg"][i] = math.degrees(sigma_rad)


@kernel
def _steadied(output: Record, r_e: Vec3, at_rest: bool) -> Vec3:
    """At rest the position shown follows the estimate with some play, so it does not tremble."""
    behind = sub(vec(output["shown_e"]), r_e)
    if at_rest and norm(behind) < 10.0 * _PLAY_M:
        r_e = add(r_e, scale(behind, _PLAY_M / max(norm(behind), _PLAY_M)))
    store(output["shown_e"], r_e)
    return r_e


@kernel
def write_row(row: Record, output: Record, hypothesis: Record, spread_rad: float) -> None:
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    doubt = output["doubt"]
    if doubt["stale"]:
        uncertainty.refresh(doubt, hypothesis, spread_rad)
    r_e, v_e, _ = point(estimator, ZERO)
    q_ep, q_pb = mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"])
    q_e_b = multiply(q_ep, q_pb)
    shown_e = _steadied(output, r_e, context["at_rest"])
    (lat, lon, height), q_en = wgs84.locate(shown_e)
    origin_e, q_e_origin = vec(context["origin_e"]), quat(context["q_e_origin"])
    position, q_map_base = map_pose(r_e, q_e_b, origin_e, q_e_origin)
    shown = swap_ned_enu(unrotate(q_e_origin, sub(shown_e, origin_e)))

    row["stamp_ns"], row["pass_number"] = estimator["stamp_ns"], output["pass_number"]
    row["latitude_deg"] = math.degrees(lat) if context["georeferenced"] else math.nan
    row["longitude_deg"] = math.degrees(lon) if context["georeferenced"] else math.nan
    row["altitude_m"] = height
    store(row["velocity_ned_mps"], unrotate(q_en, v_e))
    store(row["position_ned_m"], swap_ned_enu(shown))
    _write_angles(row, multiply(conjugate(q_en), q_e_b), doubt["rotation_covariance_n"])
    sigma_m = vec(doubt["sigma_position_ned_m"])
    store(row["sigma_position_ned_m"], sigma_m)
    store(row["sigma_velocity_ned_mps"], vec(doubt["sigma_velocity_ned_mps"]))
    store(row["gyro_bias_rad_per_s"], scale(vec(estimator["estimate"], GYRO), -1.0))
    store(row["accel_bias_mps2"], scale(vec(estimator["estimate"], ACCEL), -1.0))
    row["heading_source"], row["at_rest"] = context["heading_source"], context["at_rest"]
    worst_m = max(math.hypot(sigma_m[0], sigma_m[1]), sigma_m[2])
    row["position_known"] = worst_m <= common.position_limit_m(context)

    store(row["position_e"], shown_e)
    store_quat(row["q_eb"], q_e_b)
    store_quat(row["q_en"], q_en)
    store(row["origin_e"], origin_e)
    store_quat(row["q_e_origin"], q_e_origin)
    store(row["velocity_b"], unrotate(q_e_b, v_e))
    turning_p = sub(vec(estimator["rate_p"]), earth_rate_p(estimator, q_ep))
    store(row["rate_b"], unrotate(q_pb, turning_p))
    store(row["force_b"], unrotate(q_pb, vec(estimator["force_p"])))
    row["rate_variance"] = _reading_variance(estimator, ATTITUDE, GYRO)
    row["force_variance"] = _reading_variance(estimator, VELOCITY, ACCEL)
    copy_matrix(row["covariance"], doubt["covariance"])
    odom.write(row, output["odom"], position, q_map_base, sub(shown, position))
    reports = context["reports"]
    for aid in range(len(common.AIDS)):
        row["test_ratio"][aid] = reports[aid]["test_ratio"]
        row["aid_stamp_ns"][aid] = reports[aid]["stamp_ns"]
    store(row["fix_innovation_ned_m"], vec(reports[common.FIX]["innovation"]))


@kernel
def _reading_variance(estimator: Record, noise: int, bias: int) -> float:
    white = estimator["noise"][noise] / max(estimator["interval_s"], 1e-5)
    covariance = estimator["covariance"]
    worst = max(covariance[bias, bias], covariance[bias + 1, bias + 1])
    return float(white + max(worst, covariance[bias + 2, bias + 2], LEAST_VARIANCE))

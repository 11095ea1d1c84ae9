"""Fills one row of the solution from the leading hypothesis."""

from __future__ import annotations

import math
from typing import TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Records
from ins_node._types import Array, Quat, Vec3
from ins_node.aids.control_status import AT_REST, NEVER_NS, POSITION, TRACKED, WAITING, in_use
from ins_node.filter.estimator import Estimator, earth_rate_p, is_carried, point, q_eb
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.position import limit_m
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
from ins_node.hypotheses.bank import Bank
from ins_node.inertial import mechanization
from ins_node.inertial.linalg import copy_matrix
from ins_node.inertial.states import ACCEL, ATTITUDE, GYRO, VELOCITY
from ins_node.navigator.output import odom, uncertainty
from ins_node.navigator.output.odom import map_pose, swap_ned_enu
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.output.uncertainty import LEAST_VARIANCE, UNKNOWN_HEADING_SIGMA_RAD, along

_PLAY_M = 0.005  # what standstill's corrections move a parked base by


class Output(TypedDict):
    """What must outlast a rewind, since it has been published."""

    pass_number: int
    lost: bool
    shown_e: Floats3
    odom: odom.Odom
    published: uncertainty.Uncertainty


@kernel
def _write_angles(row: Solution, q_nb: Quat, rotation_covariance_n: Array) -> None:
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
def _steadied(output: Output, r_e: Vec3, at_rest: bool) -> Vec3:
    """At rest the position shown follows the estimate with some play, so it does not tremble."""
    behind = sub(vec(output["shown_e"]), r_e)
    if at_rest and norm(behind) < 10.0 * _PLAY_M:
        r_e = add(r_e, scale(behind, _PLAY_M / max(norm(behind), _PLAY_M)))
    store(output["shown_e"], r_e)
    return r_e


@kernel
def write_row(row: Solution, output: Output, bank: Bank, hypotheses: Records[Hypothesis]) -> None:
    if output["published"]["stale"]:
        uncertainty.refresh(output["published"], bank, hypotheses)
    fill_row(row, output, hypotheses[0])


@kernel
def fill_row(row: Solution, output: Output, hypothesis: Hypothesis) -> None:
    """With the uncertainty as `output` has it."""
    estimator, control, published = (
        hypothesis["estimator"],
        hypothesis["control"],
        output["published"],
    )
    r_e, v_e, _ = point(estimator, vec(control["antenna_error_b"]))
    q_ep, q_pb = mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"])
    q_e_b = q_eb(estimator)
    at_rest = control["motion"] == AT_REST and not is_carried(estimator)
    shown_e = _steadied(output, r_e, at_rest)
    (lat, lon, height), q_en = wgs84.locate(shown_e)
    origin_e, q_e_origin = vec(control["origin_e"]), quat(control["q_e_origin"])
    position, q_map_base = map_pose(r_e, q_e_b, origin_e, q_e_origin)
    shown = swap_ned_enu(unrotate(q_e_origin, sub(shown_e, origin_e)))

    row["stamp_ns"], row["pass_number"] = estimator["stamp_ns"], output["pass_number"]
    row["latitude_deg"] = math.degrees(lat) if control["georeferenced"] else math.nan
    row["longitude_deg"] = math.degrees(lon) if control["georeferenced"] else math.nan
    row["altitude_m"] = height
    store(row["velocity_ned_mps"], unrotate(q_en, v_e))
    store(row["position_ned_m"], swap_ned_enu(shown))
    _write_angles(row, multiply(conjugate(q_en), q_e_b), published["rotation_covariance_n"])
    sigma_m = vec(published["sigma_position_ned_m"])
    store(row["sigma_position_ned_m"], sigma_m)
    store(row["sigma_velocity_ned_mps"], vec(published["sigma_velocity_ned_mps"]))
    store(row["gyro_bias_rad_per_s"], scale(vec(estimator["estimate"], GYRO), -1.0))
    store(row["accel_bias_mps2"], scale(vec(estimator["estimate"], ACCEL), -1.0))
    row["heading_source"], row["at_rest"] = control["heading_source"], at_rest
    worst_m = max(
        math.hypot(sigma_m[0], sigma_m[1]), 0.0 if control["position"] == TRACKED else sigma_m[2]
    )
    row["position_known"] = worst_m <= limit_m(control)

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
    copy_matrix(row["covariance"], published["covariance"])
    odom.write(row, output["odom"], position, q_map_base, sub(shown, position))
    statuses, ratios, stamps_ns = control["statuses"], row["test_ratio"], row["aid_stamp_ns"]
    row["position_mode"], row["heading_mode"] = control["position"], control["heading"]
    row["map_is_of_poses"], row["imu_blind"] = control["borrowed"], estimator["blind_s"] > 0.0
    row["heave_m"] = row["sigma_heave_m"] = math.nan
    source_modes = row["source_status"]
    source_modes.fill(WAITING)
    ratios.fill(0.0)
    store(row["position_innovation_ned_m"], ZERO)
    stamps_ns.fill(NEVER_NS)
    row["placer"], row["position_heard_ns"] = -1, control["heard_ns"][POSITION]
    row["position_held_ns"] = control["held_ns"][POSITION]
    for source in in_use(control):
        status = statuses[source]
        source_modes[source] = status["mode"]
        ratios[source], stamps_ns[source] = status["test_ratio"], status["stamp_ns"]
        if status["role"] == POSITION and status["stamp_ns"] == control["heard_ns"][POSITION]:
            store(row["position_innovation_ned_m"], vec(status["innovation"]))
            row["placer"] = source


@kernel
def _reading_variance(estimator: Estimator, noise: int, bias: int) -> float:
    white = estimator["noise"][noise] / max(estimator["interval_s"], 1e-5)
    covariance = estimator["covariance"]
    worst = max(covariance[bias, bias], covariance[bias + 1, bias + 1])
    return float(white + max(worst, covariance[bias + 2, bias + 2], LEAST_VARIANCE))

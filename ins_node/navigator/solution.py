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
    cross,
    dot,
    multiply,
    normalized,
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
    GNSS_DELAY,
    GYRO,
    MOVING,
    POSITION,
    VELOCITY,
    add_outer,
    add_skew,
)
from ins_node.inertial.estimator import earth_rate_p, local_axes, point, q_eb
from ins_node.inertial.linalg import copy_matrix, product, transposed

UNKNOWN_HEADING_SIGMA_RAD = math.pi / math.sqrt(3.0)  # of a heading that could be any
Q_ENU_NED: Quat = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
Q_FLU_FRD: Quat = (0.0, 1.0, 0.0, 0.0)
_LEVELLING_S = 2.0  # how slowly a correction of tilt passes from map -> odom on to base_link
_LEAST_VARIANCE = 1e-18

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
    started=np.bool_,
    stale=np.bool_,
    pass_number=np.int32,
    magnetic_sigma_rad=float,
    stamp_ns=np.int64,
    map_position=3,
    q_map_base=4,
    odom_position=3,
    q_map_odom=4,
    covariance=(9, 9),
    sigma_position_ned_m=3,
    sigma_velocity_ned_mps=3,
    rotation_covariance_n=(3, 3),
)


_NOTHING = np.zeros(0, SOLUTION)


def join(blocks: Sequence[Array]) -> Array:
    """Blocks of solutions as one. As plain bytes, since numpy copies fields one by one."""
    if len(blocks) < 2:
        return blocks[0] if blocks else _NOTHING
    return np.concatenate([b.view(f"V{SOLUTION.itemsize}") for b in blocks]).view(SOLUTION)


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
def _pose_now(hypothesis: Record) -> tuple[Vec3, Quat]:
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    origin_e, q_e_origin = vec(context["origin_e"]), quat(context["q_e_origin"])
    return map_pose(point(estimator, ZERO)[0], q_eb(estimator), origin_e, q_e_origin)


@kernel
def _follow(output: Record, position: Vec3, q: Quat) -> None:
    moved = unrotate(quat(output["q_map_odom"]), sub(position, vec(output["map_position"])))
    store(output["odom_position"], add(vec(output["odom_position"]), moved))
    store(output["map_position"], position)
    store_quat(output["q_map_base"], q)


@kernel
def follow_motion(output: Record, hypothesis: Record) -> None:
    """Call it between a step and any correction, so that the two can be told apart."""
    position, q = _pose_now(hypothesis)
    _follow(output, position, q)


@kernel
def absorb_corrections(output: Record, hypothesis: Record) -> None:
    """Put any jump since the last row into map -> odom, so that odom -> base_link has none."""
    position, q = _pose_now(hypothesis)
    if output["started"]:
        jump = multiply(q, conjugate(quat(output["q_map_base"])))
        store_quat(output["q_map_odom"], normalized(multiply(jump, quat(output["q_map_odom"]))))
    else:
        store(output["odom_position"], position)
        output["q_map_odom"][0], output["started"] = 1.0, True
    store(output["map_position"], position)
    store_quat(output["q_map_base"], q)
    hypothesis["estimator"]["corrected"], output["stale"] = False, True


@kernel
def _along(covariance: Array, at: int, a: Vec3, b: Vec3) -> float:
    total = 0.0
    for i in range(3):
        total += a[i] * dot(vec(covariance[at + i], at), b)
    return total


@kernel
def _refresh_covariance(output: Record, hypothesis: Record, spread_rad: float) -> None:
    """The covariance of base_link, with the doubts that the filter's own does not hold."""
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    r_e, v_e, lever_e = point(estimator, ZERO)
    v_imu_e = mechanization.get_ecef(estimator["strapdown"])[1]
    vehicle, north_east_down = axes(q_eb(estimator)), local_axes(estimator)
    rows = np.zeros((9, MOVING))
    add_skew(rows, 0, ATTITUDE, lever_e)
    for i in range(3):
        rows[i, POSITION + i] = 1.0
        rows[3 + i, ATTITUDE + i] = -1.0
        store(rows[6 + i], vehicle[i], VELOCITY)
        store(rows[6 + i], cross(v_imu_e, vehicle[i]), ATTITUDE)
    covariance = product(rows, transposed(product(rows, estimator["covariance"])))

    down = north_east_down[2]
    heading_variance, swing_e, drift_e = spread_rad**2, ZERO, ZERO
    if context["heading_source"] == common.NO_HEADING and spread_rad == 0.0:
        heading_variance = UNKNOWN_HEADING_SIGMA_RAD**2
        # With no fixes, the whole track could lie in any direction from the origin.
        if context["georeferenced"] and not hypothesis["gnss"]["holding"]:
            swing_e, drift_e = sub(r_e, vec(context["origin_e"])), v_e
    elif context["heading_source"] == common.FROM_MAGNETOMETER:
        heading_variance += output["magnetic_sigma_rad"] ** 2  # no averaging removes a bent field
    add_outer(covariance, 3, 3, down, scale(down, heading_variance))
    # Where the IMU's clock and the receiver's disagree, either may be the wrong one.
    lag_e = scale(v_e, float(estimator["estimate"][GNSS_DELAY]))
    add_outer(covariance, 0, 0, lag_e, lag_e)
    lost_variance = 0.5 * context["lost_sigma_m"] ** 2
    lost_speed = hypothesis["gravity"]["lost_speed_mps"] if context["tethered"] else 0.0
    tilt_variance = hypothesis["gravity"]["tilt_variance"] if context["tethered"] else 0.0
    for i in range(3):
        axis_e = north_east_down[i]
        level = 1.0 if i < 2 else 0.0
        extra = lost_variance + level * dot(swing_e, swing_e)
        extra += hypothesis["gnss"]["lasting_sigma_m"][i] ** 2
        add_outer(covariance, 0, 0, axis_e, scale(axis_e, extra))
        add_outer(covariance, 3, 3, axis_e, scale(axis_e, level * tilt_variance))
        covariance[6 + i, 6 + i] += lost_speed**2
        variance = _along(estimator["covariance"], VELOCITY, axis_e, axis_e) + lost_speed**2
        variance += level * dot(drift_e, drift_e)
        output["sigma_velocity_ned_mps"][i] = math.sqrt(max(variance, _LEAST_VARIANCE))
    for i in range(9):
        covariance[i, i] = max(covariance[i, i], _LEAST_VARIANCE)
    copy_matrix(output["covariance"], covariance)
    for i in range(3):
        variance = _along(covariance, 0, north_east_down[i], north_east_down[i])
        output["sigma_position_ned_m"][i] = math.sqrt(max(variance, _LEAST_VARIANCE))
        for j in range(3):
            entry = _along(covariance, 3, north_east_down[i], north_east_down[j])
            output["rotation_covariance_n"][i, j] = entry
    output["stale"] = False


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
        variance = max(_along(rotation_covariance_n, 0, slopes[i], slopes[i]), _LEAST_VARIANCE)
        sigma_rad = min(math.sqrt(variance), UNKNOWN_HEADING_SIGMA_RAD)
        row["sigma_roll_pitch_heading_deg"][i] = math.degrees(sigma_rad)


@kernel
def _write_odom(row: Record, output: Record, position: Vec3, q: Quat) -> None:
    _follow(output, position, q)
    w, x, y, z = quat(output["q_map_odom"])
    keep = max(0.0, 1.0 - abs(row["stamp_ns"] - output["stamp_ns"]) * 1e-9 / _LEVELLING_S)
    if w * w + z * z > 1e-6:
        store_quat(output["q_map_odom"], normalized((w, x * keep, y * keep, z)))
    output["stamp_ns"] = row["stamp_ns"]
    store(row["odom_position"], vec(output["odom_position"]))
    store_quat(row["q_map_odom"], quat(output["q_map_odom"]))


@kernel
def write_row(row: Record, output: Record, hypothesis: Record, spread_rad: float) -> None:
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    if output["stale"]:
        _refresh_covariance(output, hypothesis, spread_rad)
    r_e, v_e, _ = point(estimator, ZERO)
    q_ep, q_pb = mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"])
    q_e_b = multiply(q_ep, q_pb)
    lat, lon, height = wgs84.to_geodetic(r_e)
    q_en = wgs84.q_en(lat, lon)
    origin_e, q_e_origin = vec(context["origin_e"]), quat(context["q_e_origin"])
    position, q_map_base = map_pose(r_e, q_e_b, origin_e, q_e_origin)

    row["stamp_ns"], row["pass_number"] = estimator["stamp_ns"], output["pass_number"]
    row["latitude_deg"] = math.degrees(lat) if context["georeferenced"] else math.nan
    row["longitude_deg"] = math.degrees(lon) if context["georeferenced"] else math.nan
    row["altitude_m"] = height
    store(row["velocity_ned_mps"], unrotate(q_en, v_e))
    store(row["position_ned_m"], swap_ned_enu(position))
    _write_angles(row, multiply(conjugate(q_en), q_e_b), output["rotation_covariance_n"])
    sigma_m = vec(output["sigma_position_ned_m"])
    store(row["sigma_position_ned_m"], sigma_m)
    store(row["sigma_velocity_ned_mps"], vec(output["sigma_velocity_ned_mps"]))
    store(row["gyro_bias_rad_per_s"], scale(vec(estimator["estimate"], GYRO), -1.0))
    store(row["accel_bias_mps2"], scale(vec(estimator["estimate"], ACCEL), -1.0))
    row["heading_source"], row["at_rest"] = context["heading_source"], context["at_rest"]
    worst_m = max(math.hypot(sigma_m[0], sigma_m[1]), sigma_m[2])
    row["position_known"] = worst_m <= common.position_limit_m(context)

    store(row["position_e"], r_e)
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
    copy_matrix(row["covariance"], output["covariance"])
    _write_odom(row, output, position, q_map_base)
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
    return float(white + max(worst, covariance[bias + 2, bias + 2], _LEAST_VARIANCE))

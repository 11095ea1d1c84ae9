"""The numbers in each output message, in its own frames, axes and order."""

from __future__ import annotations

import math

from ins_node._compiled import entry, kernel
from ins_node._records import Records
from ins_node._types import Array, Quat, Vec3
from ins_node.formats.messages import imu
from ins_node.geometry.vector import (
    IDENTITY,
    Q_ENU_NED,
    Q_FLU_FRD,
    ZERO,
    axes,
    conjugate,
    dot,
    exp,
    multiply,
    quat,
    rotate,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.navigator.output.solution import Solution

# One row of doubles for each; a pose with covariance is the start of an odometry.
# PLACE is base_link in map, and is always filled.
IMU, ODOMETRY, ODOMETRY_LOCAL, ODOMETRY_NED, ODOMETRY_ECEF, FIX, TF, PLACE = range(8)
ROWS, WIDTH = 8, 85
POSE_DOUBLES, FIX_DOUBLES, TRANSFORM_DOUBLES = 43, 12, 7
_POSE_COVARIANCE, _TWIST, _TWIST_COVARIANCE = 7, 43, 49  # where they start in an odometry
_FLAT_VARIANCE = 1e-6  # of what is zero by definition: small, and the covariance can be inverted


@kernel
def _quaternion(out: Array, at: int, q: Quat) -> None:
    sign = -1.0 if q[0] < 0.0 else 1.0
    out[at], out[at + 1], out[at + 2] = sign * q[1], sign * q[2], sign * q[3]
    out[at + 3] = sign * q[0]


@kernel
def _pose(out: Array, at: int, position: Vec3, q: Quat) -> None:
    store(out, position, at)
    _quaternion(out, at + 3, q)


@kernel
def _block(
    out: Array, at: int, stride: int, covariance: Array, row: int, column: int, q_old_new: Quat
) -> None:
    """A 3 x 3 block of a covariance, in other axes."""
    new = axes(q_old_new)
    rows = vec(covariance[row], column), vec(covariance[row + 1], column)
    last = vec(covariance[row + 2], column)
    for j in range(3):
        turned = dot(rows[0], new[j]), dot(rows[1], new[j]), dot(last, new[j])
        for i in range(3):
            out[at + stride * i + j] = dot(new[i], turned)


@kernel
def _diagonal(out: Array, at: int, stride: int, variance: float) -> None:
    for i in range(3):
        out[at + (stride + 1) * i] = variance


@kernel
def _level(q: Quat) -> Quat:
    """The same heading, with no roll or pitch."""
    forward = axes(q)[0]
    return exp((0.0, 0.0, math.atan2(forward[1], forward[0])))


@kernel
def flattened(position: Vec3, q: Quat) -> tuple[Vec3, Quat]:
    return (position[0], position[1], 0.0), _level(q)


@kernel
def _base_in(row: Solution, origin_e: Vec3, q_e_parent: Quat) -> tuple[Vec3, Quat]:
    q = multiply(multiply(conjugate(q_e_parent), quat(row["q_eb"])), Q_FLU_FRD)
    return unrotate(q_e_parent, sub(vec(row["position_e"]), origin_e)), q


@kernel
def _odometry(
    out: Array, row: Solution, position: Vec3, q: Quat, q_e_parent: Quat, q_b_child: Quat
) -> None:
    covariance = row["covariance"]
    _pose(out, 0, position, q)
    for i in range(2):
        for j in range(2):
            _block(out, _POSE_COVARIANCE + 18 * i + 3 * j, 6, covariance, 3 * i, 3 * j, q_e_parent)
    store(out, unrotate(q_b_child, vec(row["velocity_b"])), _TWIST)
    store(out, unrotate(q_b_child, vec(row["rate_b"])), _TWIST + 3)
    _block(out, _TWIST_COVARIANCE, 6, covariance, 6, 6, q_b_child)
    _diagonal(out, _TWIST_COVARIANCE + 21, 6, row["rate_variance"])


@kernel
def _base_odometry(
    out: Array, row: Solution, position: Vec3, q: Quat, q_e_parent: Quat, planar: bool
) -> None:
    if not planar:
        _odometry(out, row, position, q, q_e_parent, Q_FLU_FRD)
        return
    position, q_level = flattened(position, q)
    q_b_level = multiply(Q_FLU_FRD, multiply(conjugate(q), q_level))
    _odometry(out, row, position, q_level, q_e_parent, q_b_level)
    for i in range(2, 5):  # z, roll and pitch
        out[_TWIST + i] = 0.0
        for at in (_POSE_COVARIANCE, _TWIST_COVARIANCE):
            for j in range(6):
                out[at + 6 * i + j] = out[at + 6 * j + i] = _FLAT_VARIANCE if i == j else 0.0


@entry
def fill(
    rows: Records[Solution], index: int, wanted: int, planar: bool, datum: Array, out: Array
) -> tuple[int, int, bool, float]:
    """Fill those rows of `out` whose bits are set in `wanted`.

    `datum` is empty, or holds map's origin, q_e_map and q_e_map_ned in place of the solution's.
    Returns what Python would be slow to fetch: the stamp, the pass, whether the place on Earth is
    known, and one coordinate of the solution's origin.
    """
    row = rows[index]
    on_earth = not math.isnan(row["latitude_deg"])
    origin_e, q_e_ned = vec(row["origin_e"]), quat(row["q_e_origin"])
    q_e_map = multiply(q_e_ned, Q_ENU_NED)
    q_e_odom = multiply(q_e_map, quat(row["q_map_odom"]))
    if on_earth and len(datum):
        origin_e, q_e_map, q_e_ned = vec(datum), quat(datum, 3), quat(datum, 7)
    q_e_enu = multiply(quat(row["q_en"]), Q_ENU_NED)
    in_map, q_map_base = _base_in(row, origin_e, q_e_map)
    in_odom, q_odom_base = vec(row["odom_position"]), _base_in(row, origin_e, q_e_odom)[1]
    if wanted & (1 << IMU):
        doubles = out[IMU]
        _quaternion(doubles, imu.ORIENTATION, _base_in(row, origin_e, q_e_enu)[1])
        _block(doubles, imu.ORIENTATION_COVARIANCE, 3, row["covariance"], 3, 3, q_e_enu)
        store(doubles, rotate(Q_FLU_FRD, vec(row["rate_b"])), imu.GYRO)
        _diagonal(doubles, imu.GYRO_COVARIANCE, 3, row["rate_variance"])
        store(doubles, rotate(Q_FLU_FRD, vec(row["force_b"])), imu.ACCEL)
        _diagonal(doubles, imu.ACCEL_COVARIANCE, 3, row["force_variance"])
    if wanted & (1 << ODOMETRY):
        _base_odometry(out[ODOMETRY], row, in_map, q_map_base, q_e_map, planar)
    if wanted & (1 << ODOMETRY_LOCAL):
        _base_odometry(out[ODOMETRY_LOCAL], row, in_odom, q_odom_base, q_e_odom, planar)
        for i in range(2):
            out[ODOMETRY_LOCAL, _POSE_COVARIANCE + 7 * i] += row["odom_drift_m2"]
        out[ODOMETRY_LOCAL, _POSE_COVARIANCE + 35] += row["odom_drift_rad2"]
    if wanted & (1 << ODOMETRY_NED):
        position, q = _base_in(row, origin_e, q_e_ned)
        _odometry(out[ODOMETRY_NED], row, position, multiply(q, Q_FLU_FRD), q_e_ned, IDENTITY)
    if wanted & (1 << ODOMETRY_ECEF):
        position, q = _base_in(row, ZERO, IDENTITY)
        _odometry(out[ODOMETRY_ECEF], row, position, q, IDENTITY, Q_FLU_FRD)
    if wanted & (1 << FIX):
        store(out[FIX], (row["latitude_deg"], row["longitude_deg"], row["altitude_m"]))
        _block(out[FIX], 3, 3, row["covariance"], 0, 0, q_e_enu)
    if planar:
        in_map, q_map_base = flattened(in_map, q_map_base)
        in_odom, q_odom_base = flattened(in_odom, q_odom_base)
    _pose(out[PLACE], 0, in_map, q_map_base)
    if wanted & (1 << TF):
        q_map_odom = multiply(q_map_base, conjugate(q_odom_base))
        _pose(out[TF], 0, sub(in_map, rotate(q_map_odom, in_odom)), q_map_odom)
        _pose(out[TF], TRANSFORM_DOUBLES, in_odom, q_odom_base)
    return int(row["stamp_ns"]), int(row["pass_number"]), on_earth, float(row["origin_e"][0])

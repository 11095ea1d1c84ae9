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
    multiply,
    quat,
    rotate,
    store,
    sub,
    vec,
)
from ins_node.navigator.output.odom import map_pose
from ins_node.navigator.output.solution import Solution

# One row of doubles for each; a pose with covariance is the start of an odometry.
IMU, ODOMETRY, ODOMETRY_NED, ODOMETRY_ECEF, FIX, TF = range(6)
ROWS, WIDTH = 6, 85
POSE_DOUBLES, FIX_DOUBLES, TRANSFORM_DOUBLES = 43, 12, 7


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
def _odometry(out: Array, row: Solution, origin_e: Vec3, q_e_parent: Quat, q_b_child: Quat) -> None:
    q_parent_e, covariance = conjugate(q_e_parent), row["covariance"]
    q = multiply(multiply(q_parent_e, quat(row["q_eb"])), q_b_child)
    _pose(out, 0, rotate(q_parent_e, sub(vec(row["position_e"]), origin_e)), q)
    for i in range(2):
        for j in range(2):
            _block(out, 7 + 18 * i + 3 * j, 6, covariance, 3 * i, 3 * j, q_e_parent)
    store(out, rotate(conjugate(q_b_child), vec(row["velocity_b"])), 43)
    store(out, rotate(conjugate(q_b_child), vec(row["rate_b"])), 46)
    _block(out, 49, 6, covariance, 6, 6, q_b_child)
    _diagonal(out, 49 + 21, 6, row["rate_variance"])


@entry
def fill(
    rows: Records[Solution], index: int, wanted: int, out: Array
) -> tuple[int, int, bool, float]:
    """Fill those rows of `out` whose bits are set in `wanted`.

    Returns what Python would be slow to fetch: the stamp, the pass, whether the place on Earth is
    known, and one coordinate of the origin.
    """
    row = rows[index]
    origin_e, q_e_origin = vec(row["origin_e"]), quat(row["q_e_origin"])
    q_e_enu = multiply(quat(row["q_en"]), Q_ENU_NED)
    if wanted & (1 << IMU):
        q_enu_flu = multiply(multiply(conjugate(q_e_enu), quat(row["q_eb"])), Q_FLU_FRD)
        doubles = out[IMU]
        _quaternion(doubles, imu.ORIENTATION, q_enu_flu)
        _block(doubles, imu.ORIENTATION_COVARIANCE, 3, row["covariance"], 3, 3, q_e_enu)
        store(doubles, rotate(Q_FLU_FRD, vec(row["rate_b"])), imu.GYRO)
        _diagonal(doubles, imu.GYRO_COVARIANCE, 3, row["rate_variance"])
        store(doubles, rotate(Q_FLU_FRD, vec(row["force_b"])), imu.ACCEL)
        _diagonal(doubles, imu.ACCEL_COVARIANCE, 3, row["force_variance"])
    if wanted & (1 << ODOMETRY):
        _odometry(out[ODOMETRY], row, origin_e, multiply(q_e_origin, Q_ENU_NED), Q_FLU_FRD)
    if wanted & (1 << ODOMETRY_NED):
        _odometry(out[ODOMETRY_NED], row, origin_e, q_e_origin, IDENTITY)
    if wanted & (1 << ODOMETRY_ECEF):
        _odometry(out[ODOMETRY_ECEF], row, ZERO, IDENTITY, Q_FLU_FRD)
    if wanted & (1 << FIX):
        store(out[FIX], (row["latitude_deg"], row["longitude_deg"], row["altitude_m"]))
        _block(out[FIX], 3, 3, row["covariance"], 0, 0, q_e_enu)
    if wanted & (1 << TF):
        position, q = map_pose(vec(row["position_e"]), quat(row["q_eb"]), origin_e, q_e_origin)
        in_odom, q_map_odom = vec(row["odom_position"]), quat(row["q_map_odom"])
        _pose(out[TF], 0, sub(position, rotate(q_map_odom, in_odom)), q_map_odom)
        _pose(out[TF], 7, in_odom, multiply(conjugate(q_map_odom), q))
    on_earth = not math.isnan(row["latitude_deg"])
    return int(row["stamp_ns"]), int(row["pass_number"]), on_earth, origin_e[0]

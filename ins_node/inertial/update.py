"""The closed-loop Kalman update. An aid fills in up to three rows, then has them fused."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Quat, Record, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    axes,
    conjugate,
    cross,
    dot,
    exp,
    multiply,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.error_model import (
    ATTITUDE,
    MOVING,
    POSITION,
    STATES,
    VELOCITY,
    add_skew,
)
from ins_node.inertial.estimator import local_axes, locate, propagate
from ins_node.inertial.linalg import (
    add_product,
    inverse3,
    product,
    symmetrize,
    transform,
    transposed,
)


@kernel
def begin(estimator: Record) -> None:
    """Start a measurement at the last sample. Rows left unset say nothing."""
    propagate(estimator)
    estimator["jacobian"].fill(0.0)
    estimator["residual"].fill(0.0)
    estimator["variance"].fill(1.0)
    estimator["parked"] = False


@kernel
def set_row(estimator: Record, row: int, predicted_minus_measured: float, sigma: float) -> Array:
    """Returns the row of the Jacobian, for the aid to fill."""
    estimator["residual"][row] = predicted_minus_measured
    estimator["variance"][row] = sigma * sigma
    jacobian: Array = estimator["jacobian"][row]
    return jacobian


@kernel
def position_row(
    estimator: Record, row: int, axis_e: Vec3, miss_e: Vec3, lever_e: Vec3, sigma_m: float
) -> Array:
    """The position of a point on the vehicle, along one axis fixed to the Earth."""
    jacobian = set_row(estimator, row, dot(axis_e, miss_e), sigma_m)
    store(jacobian, axis_e, POSITION)
    store(jacobian, cross(axis_e, lever_e), ATTITUDE)
    return jacobian


@kernel
def body_velocity_row(
    estimator: Record, row: int, axis_e: Vec3, v_e: Vec3, measured_mps: float, sigma_mps: float
) -> Array:
    """Velocity along an axis fixed to the vehicle. It says nothing of heading."""
    jacobian = set_row(estimator, row, dot(axis_e, v_e) - measured_mps, sigma_mps)
    store(jacobian, axis_e, VELOCITY)
    v_imu_e = mechanization.get_ecef(estimator["strapdown"])[1]
    store(jacobian, cross(v_imu_e, axis_e), ATTITUDE)
    return jacobian


@kernel
def weigh(estimator: Record) -> tuple[Array, float, float]:
    """The transposed gain, the squared normalised residual, and the log of its spread."""
    jacobian, residual = estimator["jacobian"], vec(estimator["residual"])
    projected = product(jacobian, estimator["covariance"])
    spread = product(jacobian, transposed(projected))
    for i in range(3):
        spread[i, i] += estimator["variance"][i]
    inverse, determinant = inverse3(spread)
    squared = 0.0
    for i in range(3):
        squared += residual[i] * dot(vec(inverse[i]), residual)
    if not (0.0 < determinant < math.inf and squared >= 0.0):
        return np.zeros((3, STATES)), math.inf, 0.0
    return product(inverse, projected), squared, math.log(determinant)


@kernel
def apply(estimator: Record, gain: Array) -> None:
    """Correct the solution. Joseph's form holds for any gain, so resets go through here too."""
    covariance, jacobian = estimator["covariance"], estimator["jacobian"]
    columns = transposed(gain)
    add_product(covariance, columns, product(jacobian, covariance), -1.0)
    half = transposed(covariance)
    remainder = product(jacobian, half)
    noise = np.zeros((3, 3))
    for i in range(3):
        noise[i, i] = estimator["variance"][i]
    add_product(remainder, noise, gain, -1.0)
    add_product(half, columns, remainder, -1.0)
    symmetrize(covariance, half)

    residual = np.empty((1, 3))
    store(residual[0], vec(estimator["residual"]))
    error = product(residual, gain)[0]
    strapdown, estimate = estimator["strapdown"], estimator["estimate"]
    r_e, v_e, q_ep = mechanization.get_ecef(strapdown)
    velocity_error, position_error = vec(error, VELOCITY), vec(error, POSITION)
    r_e = sub(r_e, position_error)
    q_ep = multiply(exp(vec(error, ATTITUDE)), q_ep)
    mechanization.set_ecef(strapdown, r_e, sub(v_e, velocity_error), q_ep)
    for i in range(MOVING, STATES):
        estimate[i] -= error[i]
    estimator["corrected"] = True


@kernel
def add_turn(change: Array, block: int, turn: Quat) -> None:
    """Have `transform` rotate one block."""
    columns = axes(turn)
    for j in range(3):
        for i in range(3):
            change[block + i, block + j] += columns[j][i] - (1.0 if i == j else 0.0)


@kernel
def fuse(estimator: Record, gain: Array) -> None:
    """Apply an optimal gain, and carry the covariance to the corrected solution.

    A heading error swings velocity and position with it. Moving that swing along with them, as
    an invariant filter does, keeps wheels and rest from seeming to reveal the heading. Tilt
    errors are tied to the sensor's biases, so they turn with any change of heading.
    """
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    apply(estimator, gain)
    new_r_e, new_v_e, new_q_ep = mechanization.get_ecef(estimator["strapdown"])
    change = np.zeros((MOVING, STATES))
    if not estimator["parked"]:
        add_skew(change, VELOCITY, ATTITUDE, sub(new_v_e, v_e))
        add_skew(change, POSITION, ATTITUDE, sub(new_r_e, r_e))
    w, x, y, z = multiply(new_q_ep, conjugate(q_ep))
    down = local_axes(estimator)[2]
    yaw = scale(down, 2.0 * math.atan2(dot((x, y, z), down), w))
    add_turn(change, ATTITUDE, exp(yaw))
    transform(estimator["covariance"], change)


@kernel
def reset(estimator: Record, block: int) -> None:
    """Make one block agree with the measurement, and forget what was known of it.

    The rows must be orthogonal unit vectors in that block.
    """
    gain = np.zeros((3, STATES))
    for row in range(3):
        store(gain[row], vec(estimator["jacobian"][row], block), block)
    apply(estimator, gain)
    if block == POSITION:
        locate(estimator)
        strapdown = estimator["strapdown"]
        strapdown["held_height_m"] = wgs84.vertical(mechanization.get_ecef(strapdown)[0])[1]


@kernel
def reset_velocity(estimator: Record, v_e: Vec3, sigma_mps: float) -> None:
    begin(estimator)
    miss_e = sub(mechanization.get_ecef(estimator["strapdown"])[1], v_e)
    for row, axis_e in enumerate(local_axes(estimator)):
        store(set_row(estimator, row, dot(axis_e, miss_e), sigma_mps), axis_e, VELOCITY)
    reset(estimator, VELOCITY)


@kernel
def heading_row(estimator: Record, miss_rad: float, sigma_rad: float) -> None:
    """Heading, clockwise."""
    store(set_row(estimator, 0, miss_rad, sigma_rad), scale(local_axes(estimator)[2], -1.0))

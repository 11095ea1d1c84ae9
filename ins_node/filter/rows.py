"""How an aid writes a measurement: for each row a residual, a Jacobian and a sigma."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.filter.estimator import Estimator, ground_velocity, local_axes
from ins_node.geometry.vector import cross, dot, scale, store
from ins_node.inertial.states import ATTITUDE, POSITION, VELOCITY


@kernel
def clear(estimator: Estimator) -> None:
    rows = estimator["rows"]
    rows["jacobian"].fill(0.0)
    rows["residual"].fill(0.0)
    rows["variance"].fill(1.0)
    rows["allowance"].fill(0.0)
    rows["given"].fill(0.0)
    rows["excitation"].fill(-1.0)
    rows["slope"].fill(0.0)
    rows["jitter_s2"] = 0.0
    rows["r_inflation"].fill(1.0)
    rows["count"], rows["pregate_ratio"] = 0, 0.0
    rows["noise_count"] = rows["delay_at"] = rows["lever_at"] = 0
    rows["revised_rad"] = rows["settled_rad2"] = 0.0


@kernel
def set_row(estimator: Estimator, row: int, predicted_minus_measured: float, sigma: float) -> Array:
    """Returns the row of the Jacobian, for the aid to fill. Rows left unset say nothing."""
    rows = estimator["rows"]
    rows["count"] = max(rows["count"], row + 1)
    rows["residual"][row] = predicted_minus_measured
    rows["variance"][row] = rows["given"][row] = sigma * sigma
    jacobian: Array = rows["jacobian"][row]
    return jacobian


@kernel
def add_allowance(estimator: Estimator, row: int, sigma: float) -> None:
    """Noise for what the model leaves out. The estimated noise never falls below it."""
    rows = estimator["rows"]
    rows["allowance"][row] += sigma * sigma
    rows["variance"][row] = rows["given"][row] = rows["given"][row] + sigma * sigma


@kernel
def add_process_noise(estimator: Estimator, at: int, axis: Vec3, variance: float) -> None:
    """Ask the filter for this noise, along an axis of three states, before the measurement."""
    rows = estimator["rows"]
    rows["noise_at"][rows["noise_count"]] = at
    store(rows["noise_sigma"][rows["noise_count"]], scale(axis, math.sqrt(variance)))
    rows["noise_count"] += 1


@kernel
def position_row(
    estimator: Estimator, row: int, axis_e: Vec3, residual_e: Vec3, lever_e: Vec3, sigma_m: float
) -> Array:
    """The position of a point on the vehicle, along one axis fixed to the Earth."""
    jacobian = set_row(estimator, row, dot(axis_e, residual_e), sigma_m)
    store(jacobian, axis_e, POSITION)
    store(jacobian, cross(axis_e, lever_e), ATTITUDE)
    return jacobian


@kernel
def heading_row(estimator: Estimator, residual_rad: float, sigma_rad: float) -> None:
    """Heading, clockwise."""
    up = scale(local_axes(estimator)[2], -1.0)
    store(set_row(estimator, 0, residual_rad, sigma_rad), up, ATTITUDE)


@kernel
def set_over_ground(estimator: Estimator, jacobian: Array, axis_e: Vec3) -> None:
    """The Jacobian of the IMU's velocity over the ground, along an axis of the vehicle."""
    store(jacobian, axis_e, VELOCITY)
    store(jacobian, cross(ground_velocity(estimator), axis_e), ATTITUDE)
    for i in range(2 if estimator["ground_at"] else 0):
        jacobian[estimator["ground_at"] + i] = -dot(axis_e, local_axes(estimator)[i])

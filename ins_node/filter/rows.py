"""How an aid writes a measurement: for each row a residual, a Jacobian and a sigma."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry.vector import ZERO, cross, dot, scale, store, vec
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, POSITION, VELOCITY


@kernel
def clear(estimator: Estimator) -> None:
    rows = estimator["rows"]
    rows["jacobian"].fill(0.0)
    rows["residual"].fill(0.0)
    rows["variance"].fill(1.0)
    rows["slope"].fill(0.0)
    rows["jitter_s2"] = 0.0
    rows["r_inflation"].fill(1.0)
    rows["count"], rows["pregate_ratio"] = 0, 0.0
    rows["revised_rad"] = rows["settled_rad2"] = 0.0


@kernel
def set_row(estimator: Estimator, row: int, predicted_minus_measured: float, sigma: float) -> Array:
    """Returns the row of the Jacobian, for the aid to fill. Rows left unset say nothing."""
    rows = estimator["rows"]
    rows["count"] = max(rows["count"], row + 1)
    rows["residual"][row], rows["variance"][row] = predicted_minus_measured, sigma * sigma
    jacobian: Array = rows["jacobian"][row]
    return jacobian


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
def body_velocity_row(
    estimator: Estimator, row: int, axis_e: Vec3, v_e: Vec3, measured_mps: float, sigma_mps: float
) -> Array:
    """Velocity along an axis fixed to the vehicle. It says nothing of heading."""
    jacobian = set_row(estimator, row, dot(axis_e, v_e) - measured_mps, sigma_mps)
    store(jacobian, axis_e, VELOCITY)
    v_imu_e = mechanization.get_ecef(estimator["strapdown"])[1]
    store(jacobian, cross(v_imu_e, axis_e), ATTITUDE)
    return jacobian


@kernel
def heading_row(estimator: Estimator, residual_rad: float, sigma_rad: float) -> None:
    """Heading, clockwise."""
    up = scale(local_axes(estimator)[2], -1.0)
    store(set_row(estimator, 0, residual_rad, sigma_rad), up, ATTITUDE)


@kernel
def is_set(estimator: Estimator, row: int) -> bool:
    """For a row of position or of velocity."""
    jacobian = estimator["rows"]["jacobian"][row]
    return vec(jacobian, POSITION) != ZERO or vec(jacobian, VELOCITY) != ZERO

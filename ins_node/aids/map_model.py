"""A sensor's motion in map, and the rows of anything that depends on it.

An aid gives the gradient of its prediction in map's east-north-up axes, and these kernels turn
that into the filter's Jacobian. So it needs to know neither ECEF nor the filter's layout.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import sensor_model
from ins_node.aids.contract import AidState, Event
from ins_node.aids.control_status import ControlStatus, raised_noise
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator
from ins_node.geometry.vector import (
    AXES,
    Q_ENU_NED,
    Q_FLU_FRD,
    Matrix3,
    add,
    add_scaled,
    axes,
    conjugate,
    cross,
    multiply,
    quat,
    rotate,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, POSITION, VELOCITY

_LEAST_WEIGHT = 0.1  # with less, a measurement adds next to nothing


@kernel
def _q_e_map(control: ControlStatus) -> Quat:
    return multiply(quat(control["q_e_origin"]), Q_ENU_NED)


@kernel
def sensor_in_map(
    estimator: Estimator, control: ControlStatus, state: AidState, event: Event
) -> tuple[Vec3, Vec3, Matrix3]:
    """The sensor's position and velocity when it measured, and base_link's x, y and z axes."""
    r_e, v_e, _ = sensor_model.place(estimator, state["places"], event)
    q_eb, q_e_map = sensor_model.attitude(estimator, state["places"], event)[0], _q_e_map(control)
    return (
        unrotate(q_e_map, sub(r_e, vec(control["origin_e"]))),
        unrotate(q_e_map, v_e),
        axes(multiply(multiply(conjugate(q_e_map), q_eb), Q_FLU_FRD)),
    )


@kernel
def set_row(
    estimator: Estimator,
    control: ControlStatus,
    state: AidState,
    event: Event,
    row: int,
    residual: float,
    sigma: float,
    gradients: tuple[Vec3, Vec3, Vec3],
) -> None:
    """`residual` is predicted minus measured, and `gradients` are the prediction's.

    They are by the three results of `sensor_in_map`: the last, by a small turn about map's axes.
    """
    q_e_map, jacobian = _q_e_map(control), rows.set_row(estimator, row, residual, sigma)
    estimator["rows"]["allowance"][row] = 0.0  # `prepare` may have filled this row before
    by_position_e, by_velocity_e = rotate(q_e_map, gradients[0]), rotate(q_e_map, gradients[1])
    _, v_e, lever_e = sensor_model.place(estimator, state["places"], event)
    ago_s = sensor_model.ago_s(estimator, state["places"], event)
    swing_e = sub(v_e, mechanization.get_ecef(estimator["strapdown"])[1])
    by_attitude_e = sub(cross(by_position_e, lever_e), rotate(q_e_map, gradients[2]))
    store(jacobian, by_position_e, POSITION)
    store(jacobian, add_scaled(by_velocity_e, by_position_e, -ago_s), VELOCITY)
    store(jacobian, add(by_attitude_e, cross(by_velocity_e, swing_e)), ATTITUDE)


@kernel
def estimate(estimator: Estimator, state: AidState, index: int) -> float:
    """Of one of the aid's `error_states`. It is zero until they have joined the filter."""
    return float(estimator["estimate"][state["at"] + index]) if state["at"] else 0.0


@kernel
def variance(estimator: Estimator, state: AidState, index: int) -> float:
    """Of that estimate."""
    at = state["at"] + index
    return float(estimator["covariance"][at, at]) if state["at"] else 0.0


@kernel
def set_derivative(
    estimator: Estimator, state: AidState, row: int, index: int, derivative: float
) -> None:
    """Of a row's prediction, by one of the aid's `error_states`."""
    if state["at"]:
        estimator["rows"]["jacobian"][row, state["at"] + index] = derivative


@kernel
def add_process_noise(estimator: Estimator, state: AidState, index: int, more: float) -> None:
    """Have the filter add this to the variance of one of those, before the measurement."""
    if estimator["rows"]["noise_count"] == len(estimator["rows"]["noise_at"]):
        raise IndexError("An aid may ask for process noise six times for one measurement.")
    if state["at"] and more > 0.0:
        rows.add_process_noise(estimator, state["at"] + index, AXES[0], more)


@kernel
def _noise(estimator: Estimator, control: ControlStatus, event: Event, row: int) -> float:
    """R as the filter has found it to be, where that is more than stated."""
    status = control["statuses"][event["source"]]
    factor = raised_noise(status, row) * math.exp(status["noise"]["log_excess"][row])
    return float(factor * estimator["rows"]["given"][row])


@kernel
def innovation(
    estimator: Estimator, control: ControlStatus, event: Event, row: int
) -> tuple[float, float]:
    """Measured minus predicted of a row that is filled, and its variance S = H P H' + R."""
    jacobian, covariance = estimator["rows"]["jacobian"][row], estimator["covariance"]
    total = _noise(estimator, control, event, row)
    for i in range(estimator["size"]):
        for j in range(estimator["size"] if jacobian[i] else 0):
            total += jacobian[i] * covariance[i, j] * jacobian[j]
    return -float(estimator["rows"]["residual"][row]), float(total)


@kernel
def weigh(
    estimator: Estimator, control: ControlStatus, event: Event, row: int, weight: float
) -> None:
    """Scale a filled row's gain by this probability that it is sound, through R inflation.

    An improbable one counts as rejected, and as evidence neither of noise nor against the filter.
    """
    if weight < _LEAST_WEIGHT:
        estimator["rows"]["pregate_ratio"] = 1.01
    else:
        more = innovation(estimator, control, event, row)[1] * (1.0 / weight - 1.0)
        estimator["rows"]["r_inflation"][row] = 1.0 + more / _noise(estimator, control, event, row)

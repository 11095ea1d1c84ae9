"""Gravity as the reference for roll and pitch, when nothing else bounds the solution.

A position pseudo-measurement ties the vehicle loosely to where its position was lost. Whatever it
really does then averages out, and only a tilt error keeps pulling one way. For a handheld device
this is the truth. For any other it is a fiction.
"""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node.aids.contract import AidState, Event, Inflation, Module, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    EPOCH_S,
    HEIGHT,
    LOST,
    TILT,
    ControlStatus,
    held,
)
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry.vector import ZERO, add_scaled, cross, dot, store, sub, unrotate, vec
from ins_node.inertial import mechanization, states

_REACH_M = 0.15  # of a wrist about its middle position. The slack covers wider motion
_ANCHORING_M = 0.01  # at the start it is at the anchor by definition
_WALK_M2_PER_S = 0.01  # that middle moves by 0.3 m in ten seconds
_DRIFT_MEMORY_S = 2.0  # as quick as the aid: faster motion averages out without any slack
_SLACK_S = 1.0  # a vehicle that keeps pulling away is given this much of its travel as slack
# Slow sway passes for tilt, so the slack follows the mean square of the drift too. White noise
# would call for twice the drift's memory, and sway gathers in a band about a quarter as wide.
_SWAY_SLACK_S = 8 * _DRIFT_MEMORY_S
_SWAY_MEMORY_S = 10.0  # across a room and back
_MOST_SWAY_MPS = 0.7  # a walk, smoothed. More may be a tilt error, which slack would only feed
_TRAVEL_MPS = 0.5  # a wrist that turns in place moves the sensor more slowly, and an arm faster
_TILT_PER_DRIFT = 0.02  # rad per m/s: speed gained over 5 s that was taken for tilt
_TILT_MEMORY_S = 15.0  # how long the aid takes to undo such a tilt
_HEIGHT_HELD_S = 5.0  # several intervals of the slowest sensor
# Far above any IMU's noise. Else the faults of the vertical accelerometer, and the least wobble of
# the attitude, would seem to reveal the level biases.
_CLIMB_M2_PER_S3 = 0.01
# Axes that are not square turn a repeated motion into a steady drift. It lasts about this long.
_GESTURE_S = 10.0


class State(AidState):
    drift_e: Floats3  # velocity, smoothed
    sway_m2_per_s2: float  # its mean square
    top_m2_per_s2: float  # the square of the highest speed lately
    tilt_variance: float  # beyond the covariance's


@kernel
def _constrained_axes(estimator: Estimator, control: ControlStatus) -> int:
    """North and east, and down unless a sensor holds the height."""
    return 2 if held(estimator, control, HEIGHT, _HEIGHT_HELD_S) else 3


@kernel
def _measure_drift(estimator: Estimator, state: State) -> float:
    """Returns its square."""
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    drift_e = vec(state["drift_e"])
    drift_e = add_scaled(drift_e, sub(v_e, drift_e), EPOCH_S / _DRIFT_MEMORY_S)
    store(state["drift_e"], drift_e)
    squared = dot(drift_e, drift_e)
    change = min(squared, _MOST_SWAY_MPS**2) - state["sway_m2_per_s2"]
    state["sway_m2_per_s2"] += change * (EPOCH_S / _SWAY_MEMORY_S)
    faded = state["top_m2_per_s2"] * (1 - EPOCH_S / _SWAY_MEMORY_S)
    state["top_m2_per_s2"] = max(dot(v_e, v_e), faded)
    remembered = state["tilt_variance"] * (1 - EPOCH_S / _TILT_MEMORY_S)
    state["tilt_variance"] = max(_TILT_PER_DRIFT**2 * squared, remembered)
    return squared


@kernel
def _loosen_gyro_bias(estimator: Estimator) -> None:
    """Only about the level axes, where gravity will correct it."""
    rate_p = vec(estimator["smooth_rate_p"])
    variance = estimator["turning_noise"] * dot(rate_p, rate_p) * (EPOCH_S / _GESTURE_S**2)
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    for axis_e in local_axes(estimator)[:2]:
        rows.add_process_noise(estimator, states.GYRO, unrotate(q_ep, axis_e), variance)


@kernel
def _slacken(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    drift_m2_per_s2 = _measure_drift(estimator, state)
    north_east_down = local_axes(estimator)
    count = _constrained_axes(estimator, control)
    if count == 3:
        down = north_east_down[2]
        rows.add_process_noise(estimator, states.VELOCITY, down, _CLIMB_M2_PER_S3 * EPOCH_S)
    if control["motion"] == AT_REST:
        state["sway_m2_per_s2"] = 0.0
        return True
    slack = _SLACK_S * drift_m2_per_s2 + _SWAY_SLACK_S * state["sway_m2_per_s2"]
    for row in range(count):
        walk_m2 = (_WALK_M2_PER_S + slack) * EPOCH_S
        rows.add_process_noise(estimator, states.POSITION, north_east_down[row], walk_m2)
    _loosen_gyro_bias(estimator)
    return True


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    anchoring = control["lost_ns"] == estimator["stamp_ns"]
    if anchoring:  # until it is measured: a tight start would take the first sway for gyro bias
        state["sway_m2_per_s2"] = state["top_m2_per_s2"] = _MOST_SWAY_MPS**2
    # The speed of any other vehicle may itself be the work of a bias, which must then be learnt.
    travel = min(state["top_m2_per_s2"] / _TRAVEL_MPS**2, 1.0) if control["stays_put"] else 0.0
    estimator["rows"]["travel"] = travel
    residual_e = sub(mechanization.get_ecef(estimator["strapdown"])[0], vec(control["anchor_e"]))
    north_east_down, sigma_m = local_axes(estimator), _ANCHORING_M if anchoring else _REACH_M
    for row in range(3 if anchoring else _constrained_axes(estimator, control)):
        axis_e = north_east_down[row]
        jacobian = rows.position_row(estimator, row, axis_e, residual_e, ZERO, sigma_m)
        store(jacobian, cross(residual_e, axis_e), states.ATTITUDE)  # it says nothing of heading


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if control["position"] == LOST:
        inflation["tilt_rad2"] += state["tilt_variance"]


# The gate only stops the absurd: there is nothing else to fall back on.
_SOURCE = Source("gravity", ASSUMPTION, TILT, prepare=_slacken, observe=_observe, gate=100.0)
MODULE: Module[State, None] = Module("gravity", State, [_SOURCE], inflate=_inflate)

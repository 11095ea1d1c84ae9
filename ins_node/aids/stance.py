"""An IMU on a shoe: a zero-velocity update (ZUPT) in each stance phase.

The detector is Skog's likelihood ratio test (GLRT, or SHOE), whose statistic is given as a rate of
turn. It also sets the update's sigma. A runner's stance is shorter than an epoch, so each epoch
measures the velocity at its stillest moment:

    residual = v - (the velocity gained since) - rate x lever,

where the lever leads to the IMU from the point about which the foot rolls.
"""

from __future__ import annotations

import math
from typing import Annotated

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node._types import Array, Vec3
from ins_node.aids.contract import AidState, Event, Inflation, Module, Setup, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    EPOCH_S,
    HEIGHT,
    LONGEST_SWING_S,
    POSITION,
    STANCE,
    ControlStatus,
    held,
)
from ins_node.aids.error_states import ErrorState
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, seconds_since
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    AXES,
    ZERO,
    add,
    add_scaled,
    axes,
    cross,
    dot,
    exp,
    norm,
    rotate,
    scale,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.geometry.wgs84 import STANDARD_GRAVITY as GRAVITY
from ins_node.inertial import mechanization, states

_WINDOW_S = 0.025  # a runner's foot is flat for two or three of these
# OpenShoe's sigma of a ZUPT, its weight of force against rate, and its threshold for walking
_STILL_MPS, _FORCE_PER_RATE_MPS, _WALKING_RAD_PER_S = 0.01, 0.01 / math.radians(0.1), 0.3
# In a quicker gait the threshold is this many times the least statistic of a stride, up to a limit.
_MARGIN, _RUNNING_RAD_PER_S = 1.5, 2.0
_STRIDE_EPOCHS = round(LONGEST_SWING_S / EPOCH_S)
_LEVER_M = 0.1  # from the sole to the laces, or from the heel to the middle of the foot
_SETTLING_S = 0.05  # a foot lands or lifts in this time, which makes its acceleration a speed
_GAINED_SHARE = 0.05  # the error of a velocity gained from raw readings at uneven intervals
_DISTANCE_SHARE = 0.01  # errors of scale and of the axes repeat in each stride, and so add up
_TILT_RAD = 0.2  # the walking threshold lets 2 m/s^2 pass
_GATE = 5.0  # sigmas


class State(AidState):
    on_foot: bool
    interval_s: float  # the mean of the samples'
    epochs: int
    epoch_ns: int
    watched_s: float  # since then
    # Sums over the detector's window
    samples: int
    force_p: Floats3
    squares: float
    # The least statistic, as a rate: of this epoch so far, and of each in the last stride
    least_rad_per_s: float
    recent_rad_per_s: Annotated[Array, _STRIDE_EPOCHS]
    # That window's readings, the time since, and the integral of force since; in the present axes
    still_rate_p: Floats3
    still_force_p: Floats3
    ago_s: float
    gained_p: Floats3
    # Since the position, and the height, were last measured
    travel_e: Floats3
    walked_m: float


def _configure(state: State, setup: Setup[None]) -> None:
    state["on_foot"], state["least_rad_per_s"] = setup.vehicle == "foot", math.inf


@kernel
def _watch(state: State, gyro: Vec3, accel: Vec3) -> None:
    dt_s = state["interval_s"]
    if not dt_s:  # as for any other vehicle
        return
    turn = exp(scale(gyro, dt_s))
    step_p = scale(unrotate(exp(scale(gyro, 0.5 * dt_s)), accel), dt_s)
    store(state["gained_p"], add(unrotate(turn, vec(state["gained_p"])), step_p))
    store(state["still_force_p"], unrotate(turn, vec(state["still_force_p"])))
    state["ago_s"] += dt_s
    state["watched_s"] += dt_s

    state["samples"] += 1
    store(state["force_p"], add(vec(state["force_p"]), accel))
    state["squares"] += dot(accel, accel) + _FORCE_PER_RATE_MPS**2 * dot(gyro, gyro)
    if (state["samples"] + 0.25) * dt_s < _WINDOW_S:
        return
    # The mean of |f - g u|^2 + |k w|^2, where u is the direction of the mean force
    force_p = scale(vec(state["force_p"]), 1.0 / state["samples"])
    square = state["squares"] / state["samples"] + GRAVITY * (GRAVITY - 2.0 * norm(force_p))
    statistic_rad_per_s = math.sqrt(max(square, 0.0)) / _FORCE_PER_RATE_MPS
    if statistic_rad_per_s <= state["least_rad_per_s"]:
        state["least_rad_per_s"], state["ago_s"] = statistic_rad_per_s, 0.0
        store(state["still_rate_p"], gyro)
        store(state["still_force_p"], force_p)
        store(state["gained_p"], ZERO)
    state["samples"], state["squares"] = 0, 0.0
    store(state["force_p"], ZERO)


@kernel
def _add_travel(
    estimator: Estimator, control: ControlStatus, state: State, elapsed_s: float
) -> None:
    step_e = scale(mechanization.get_ecef(estimator["strapdown"])[1], elapsed_s)
    placed = held(estimator, control, POSITION, elapsed_s)
    placed = placed or seconds_since(estimator, control["placed_ns"]) < elapsed_s
    store(state["travel_e"], ZERO if placed else add(vec(state["travel_e"]), step_e))
    levelled = held(estimator, control, HEIGHT, elapsed_s)
    state["walked_m"] = 0.0 if levelled else state["walked_m"] + norm(step_e)


@kernel
def _detect(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    if not state["on_foot"]:
        return False
    elapsed_s = seconds_since(estimator, max(state["epoch_ns"], estimator["began_ns"]))
    _add_travel(estimator, control, state, elapsed_s)
    whole = abs(elapsed_s - state["watched_s"]) < _WINDOW_S  # no gap hides what has been gained
    state["epoch_ns"], state["watched_s"] = estimator["stamp_ns"], 0.0
    state["epochs"] += 1
    share = 1.0 / min(state["epochs"], _STRIDE_EPOCHS)
    state["interval_s"] += share * (estimator["interval_s"] - state["interval_s"])

    recent, latest, least = state["recent_rad_per_s"], state["least_rad_per_s"], math.inf
    recent[state["epochs"] % _STRIDE_EPOCHS], state["least_rad_per_s"] = latest, math.inf
    for i in range(_STRIDE_EPOCHS):
        least = min(least, recent[i])
    threshold = min(max(_MARGIN * least, _WALKING_RAD_PER_S), _RUNNING_RAD_PER_S)
    return whole and latest < threshold and control["motion"] != AT_REST


@kernel
def _observe_tilt(estimator: Estimator, force_e: Vec3) -> None:
    """Too rough to tell a sound filter anything. It levels one that a gap has turned over."""
    north, east, down = local_axes(estimator)
    turn_e = cross(down, force_e)
    angle_rad = math.atan2(norm(turn_e), -dot(down, force_e))
    turn_e = scale(turn_e, angle_rad / max(norm(turn_e), 1e-9))
    for row, axis_e in enumerate((north, east)):
        jacobian = rows.set_row(estimator, 3 + row, dot(axis_e, turn_e), _TILT_RAD)
        store(jacobian, axis_e, states.ATTITUDE)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    estimate, ago_s, rate_p = estimator["estimate"], state["ago_s"], vec(state["still_rate_p"])
    up_e, height_m = wgs84.vertical(r_e)
    gravity_p = unrotate(q_ep, scale(up_e, -wgs84.gravity(up_e[2], height_m)))
    offset_p = add(gravity_p, vec(estimate, states.ACCEL))
    gained_p = add_scaled(vec(state["gained_p"]), offset_p, ago_s)
    rolling_p = cross(rate_p, vec(estimate, state["at"]))
    residual_p = sub(unrotate(q_ep, v_e), add(gained_p, rolling_p))
    rolling_mps = _LEVER_M * state["recent_rad_per_s"][state["epochs"] % _STRIDE_EPOCHS]
    settling_mps = _SETTLING_S * norm(add(vec(state["still_force_p"]), offset_p))
    unfallen_e = add_scaled(v_e, rotate(q_ep, gravity_p), -ago_s)
    for row, axis_e in enumerate(axes(q_ep)):
        jacobian = rows.set_row(estimator, row, residual_p[row], _STILL_MPS)
        for sigma_mps in (rolling_mps, settling_mps, _GAINED_SHARE * norm(gained_p)):
            rows.add_allowance(estimator, row, sigma_mps)
        store(jacobian, axis_e, states.VELOCITY)
        store(jacobian, cross(unfallen_e, axis_e), states.ATTITUDE)
        store(jacobian, cross(rate_p, AXES[row]), state["at"])
        jacobian[states.ACCEL + row] = -ago_s
    _observe_tilt(estimator, rotate(q_ep, vec(state["still_force_p"])))


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    travel_m, position_m2 = norm(vec(state["travel_e"])), inflation["position_ned_m2"]
    for i, distance_m in enumerate((travel_m, travel_m, state["walked_m"])):
        position_m2[i] += (_DISTANCE_SHARE * distance_m) ** 2


_SOURCE = Source(
    "stance", ASSUMPTION, STANCE, prepare=_detect, observe=_observe, rows=5, gate=_GATE
)
MODULE: Module[State, None] = Module(
    "stance",
    State,
    [_SOURCE],
    configure=_configure,
    error_states=[ErrorState("", _LEVER_M)] * 3,
    watch=_watch,
    inflate=_inflate,
)

"""Places the frame that poses come in, and carries its anchor along: see `pose_model`."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import pose_model, sensor_model
from ins_node.aids.contract import Event
from ins_node.aids.control_status import AT_REST, BODY_VELOCITY, PACE, ControlStatus
from ins_node.aids.error_states import SCALE
from ins_node.aids.pose_model import (
    DRIFT,
    PLACE,
    POSITION_M,
    Q_MB,
    SIGMA_LEVEL,
    SIGMA_YAW,
    TURN,
    State,
)
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, horizontal_sigma, local_axes, seconds_since
from ins_node.geometry.vector import (
    AXES,
    Q_ENU_NED,
    ZERO,
    add_scaled,
    conjugate,
    cross,
    exp,
    multiply,
    norm,
    normalized,
    quat,
    scale,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import states

GATE = 6.0  # sigmas, over up to six rows
_MOVING_MPS = 0.2  # slower, its yaw drifts less
_IDLE_SHARE = 0.25  # of the variance that it loses in a metre, it loses in each second
_LONGEST_STEP_S = 10.0  # a source that is silent for longer has not been drifting
_BASELINE_SIGMAS, _BASELINE_RAD = 10.0, 0.2  # positions this far apart give the turn this well


@kernel
def is_anchored(control: ControlStatus, pose: Event) -> bool:
    """Else the poses are in map itself."""
    return control["statuses"][pose["source"]]["role"] == BODY_VELOCITY


@kernel
def prepare(estimator: Estimator, control: ControlStatus, state: State, pose: Event) -> bool:
    elapsed_s = min(seconds_since(estimator, state["carried_ns"]), _LONGEST_STEP_S)
    state["carried_ns"] = estimator["stamp_ns"]
    state["in_map"] = not is_anchored(control, pose)
    if not state["in_map"]:
        _carry(estimator, state, pose, elapsed_s, control["motion"] == AT_REST)
    else:
        store(state["place_e"], vec(control["origin_e"]))
        store_quat(state["q_em"], multiply(quat(control["q_e_origin"]), Q_ENU_NED))
    return True


@kernel
def _carry(
    estimator: Estimator, state: State, pose: Event, elapsed_s: float, at_rest: bool
) -> None:
    """Move the anchor to where the sensor now is, and fill the rows with that step's errors."""
    at, estimate, up = state["at"], estimator["estimate"], scale(local_axes(estimator)[2], -1.0)
    r_e = sensor_model.place(estimator, state["places"], pose)[0]
    # The swing takes in the corrections too. Else they would seem to reveal the heading.
    swing_e = sub(r_e, vec(state["place_e"]))
    step_e = sub(swing_e, vec(estimate, at + PLACE))
    q_em = multiply(exp(vec(estimate, at + TURN)), quat(state["q_em"]))
    step_m = unrotate(q_em, step_e)
    factor = 1.0 / (1.0 + sensor_model.error(estimator, state["places"], SCALE))
    store(state["place_m"], add_scaled(vec(state["place_m"]), step_m, factor))
    moving_s = elapsed_s * min(pose["value"][PACE] / _MOVING_MPS, 1.0)
    if state["drifts"]:
        q_em = multiply(exp(scale(up, moving_s * estimate[at + DRIFT])), q_em)
    _put(estimator, state, r_e, normalized(q_em))

    worn = norm(step_e) + _IDLE_SHARE * elapsed_s
    sigma_m = math.sqrt(state["drift_m2"] * worn)
    for i, axis_e in enumerate(AXES):
        of_place = rows.set_row(estimator, i, 0.0, sigma_m)
        of_turn = rows.set_row(estimator, 3 + i, 0.0, math.sqrt(state["drift_rad2"] * worn))
        store(of_place, cross(axis_e, swing_e), at + TURN)
        if state["drifts"]:
            # At rest the step is noise, which would pass for information on the scale.
            of_place[state["places"][SCALE]] = 0.0 if at_rest else -step_e[i] * factor
            of_turn[at + DRIFT] = -up[i] * moving_s


@kernel
def _put(estimator: Estimator, state: State, place_e: Vec3, q_em: Quat) -> None:
    store(state["place_e"], place_e)
    store_quat(state["q_em"], q_em)
    store(estimator["estimate"], ZERO, state["at"] + PLACE)
    store(estimator["estimate"], ZERO, state["at"] + TURN)


@kernel
def _turn_by_positions(
    estimator: Estimator, control: ControlStatus, state: State, pose: Event, r_e: Vec3
) -> float:
    """How far clockwise of east-north-up m is turned. NaN until the vehicle has gone far enough."""
    here_m = vec(pose["value"], POSITION_M)
    if state["first_of"] != control["relocations"] + 1:
        state["first_of"] = control["relocations"] + 1
        store(state["first_e"], r_e)
        store(state["first_m"], here_m)
    x, y, _ = sub(here_m, vec(state["first_m"]))
    north, east, _ = unrotate(quat(estimator["q_en"]), sub(r_e, vec(state["first_e"])))
    sigma_m = math.hypot(pose["sigma"][SIGMA_LEVEL], horizontal_sigma(estimator, states.POSITION))
    if min(math.hypot(x, y), math.hypot(north, east)) < _BASELINE_SIGMAS * sigma_m:
        return math.nan
    state["first_of"] = 0
    return math.atan2(east, north) - math.atan2(x, y)


@kernel
def place(estimator: Estimator, control: ControlStatus, state: State, pose: Event) -> int:
    """Put m wherever makes this pose agree. Returns where its position's error states are, or 0."""
    at, down = state["at"], local_axes(estimator)[2]
    r_e = sensor_model.place(estimator, state["places"], pose)[0]
    q_e_b = sensor_model.attitude(estimator, state["places"], pose)[0]
    q_em = multiply(q_e_b, conjugate(quat(pose["value"], Q_MB)))
    faces = not math.isnan(pose["sigma"][SIGMA_YAW])
    if not state["drifts"]:
        q_e_enu = multiply(quat(estimator["q_en"]), Q_ENU_NED)
        turn_rad = pose_model.twist_and_swing(multiply(q_em, conjugate(q_e_enu)), down)[0]
        if not faces:
            turn_rad = _turn_by_positions(estimator, control, state, pose, r_e)
        q_em = multiply(exp(scale(down, turn_rad)), q_e_enu)
    if math.isnan(q_em[0]):
        return 0
    _put(estimator, state, r_e, q_em)
    x, y, z = vec(pose["value"], POSITION_M)
    store(state["place_m"], (x, y, 0.0 if math.isnan(z) else z))
    state["carried_ns"] = estimator["stamp_ns"]

    pose_model.position_rows(estimator, state, pose, True, True)
    pose_model.attitude_rows(estimator, state, pose, 3, True, True)
    if not faces:
        jacobian = rows.set_row(estimator, 3, 0.0, _BASELINE_RAD)
        store(jacobian, scale(down, -1.0), states.ATTITUDE)
        store(jacobian, scale(down, -1.0), at + TURN)
    return at + PLACE


@kernel
def observe(estimator: Estimator, control: ControlStatus, state: State, pose: Event) -> None:
    anchored = is_anchored(control, pose)
    pose_model.position_rows(estimator, state, pose, anchored, False)
    if anchored:
        pose_model.attitude_rows(estimator, state, pose, 3, True, False)
        estimator["rows"]["count"] = 6  # so that no row of angle passes for the vertical

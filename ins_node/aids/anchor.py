"""Places the frame that poses come in, and carries its anchor along: see `pose_model`."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import pose_model
from ins_node.aids.contract import Event
from ins_node.aids.control_status import BODY_VELOCITY, PACE, USED, ControlStatus, noise_in_use
from ins_node.aids.pose_model import (
    DRIFT,
    PLACE,
    POSITION_M,
    SCALE,
    SIGMA_LEVEL,
    SIGMA_UP,
    SIGMA_YAW,
    TURN,
    State,
)
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, horizontal_sigma, local_axes, seconds_since
from ins_node.geometry.vector import (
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
from ins_node.inertial import mechanization, states

GATE = 6.0  # sigmas, over up to six rows
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_MOVING_MPS = 0.2  # slower, a source may rightly hold its pose
_IDLE_SHARE = 0.25  # of the variance that it loses in a metre, it loses in each second
_ERRORS_LAST_S = 10.0  # those of a matcher follow what it sees
# Learning the drift: the usual squared miss in sigmas, the most that one counts as, the share of
# that learnt, and the most that is learnt in all. More is a fault.
_USUAL_MISS, _MOST_MISS, _LEARNING, _MOST_MORE = 3.0, 4.0, 0.01, math.log(25.0)
_BASELINE_SIGMAS, _BASELINE_RAD = 10.0, 0.2  # positions this far apart give the turn this well


@kernel
def is_anchored(control: ControlStatus, pose: Event) -> bool:
    """Else the poses are in map itself."""
    return control["statuses"][pose["source"]]["role"] == BODY_VELOCITY


@kernel
def _watch_for_freezing(estimator: Estimator, state: State, pose: Event, elapsed_s: float) -> None:
    x, y, _ = vec(pose["value"], POSITION_M)
    speed_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    if x != state["last_m"][0] or y != state["last_m"][1]:
        state["repeated_m"] = 0.0
    elif speed_mps > _MOVING_MPS + 3.0 * horizontal_sigma(estimator, states.VELOCITY):
        state["repeated_m"] += speed_mps * elapsed_s
    store(state["last_m"], (x, y, 0.0))
    state["repeating"] = state["repeated_m"] > 0.5 + 3.0 * pose["sigma"][SIGMA_LEVEL]
    state["was_frozen"] = state["was_frozen"] or state["repeating"]


@kernel
def prepare(estimator: Estimator, control: ControlStatus, state: State, pose: Event) -> bool:
    status = control["statuses"][pose["source"]]
    elapsed_s = min(seconds_since(estimator, state["carried_ns"]), _ERRORS_LAST_S)
    state["carried_ns"] = estimator["stamp_ns"]
    _watch_for_freezing(estimator, state, pose, elapsed_s)
    level_m = pose["sigma"][SIGMA_LEVEL] * math.sqrt(noise_in_use(status["level"]))
    up_m = 0.0 if math.isnan(pose["value"][POSITION_M + 2]) else float(pose["sigma"][SIGMA_UP])
    faded = 2.0 * elapsed_s / _ERRORS_LAST_S
    if is_anchored(control, pose):
        if status["outcome"] == USED:
            # A miss that stays on one side is no drift at random, and must not be learnt away.
            scatter = max(status["test_ratio"] - 2.0 * norm(vec(status["mean_innovation"])), 0.0)
            excess = min((GATE * scatter) ** 2 / _USUAL_MISS, _MOST_MISS) - 1.0
            state["more"] = min(max(state["more"] + _LEARNING * excess, 0.0), _MOST_MORE)
        store(state["lasting_m"], ZERO)
        _carry(estimator, state, pose, elapsed_s, 0.0 if state["drifts"] else faded * level_m**2)
        return True
    store(state["place_e"], vec(control["origin_e"]))
    store_quat(state["q_em"], multiply(quat(control["q_e_origin"]), Q_ENU_NED))
    store(state["lasting_m"], (level_m, level_m, up_m))
    for i, axis_e in enumerate(local_axes(estimator)):  # position follows the error that lasts
        variance = faded * state["lasting_m"][i] ** 2
        states.add_along(estimator["covariance"], states.POSITION, axis_e, variance)
    return True


@kernel
def _carry(
    estimator: Estimator, state: State, pose: Event, elapsed_s: float, walk_m2: float
) -> None:
    """Move the anchor to where the sensor now is, and fill the rows with that step's errors."""
    at, estimate, up = state["at"], estimator["estimate"], scale(local_axes(estimator)[2], -1.0)
    r_e = pose_model.sensor_then(estimator, state, pose)[0]
    # The swing takes in the corrections too. Else they would seem to reveal the heading.
    swing_e = sub(r_e, vec(state["place_e"]))
    step_e = sub(swing_e, vec(estimate, at + PLACE))
    q_em = multiply(exp(vec(estimate, at + TURN)), quat(state["q_em"]))
    step_m, factor = unrotate(q_em, step_e), 1.0 / pose_model.stretch(estimator, state)
    store(state["place_m"], add_scaled(vec(state["place_m"]), step_m, factor))
    moving_s = elapsed_s * min(pose["value"][PACE] / _MOVING_MPS, 1.0)
    if state["drifts"]:
        q_em = multiply(exp(scale(up, moving_s * estimate[at + DRIFT])), q_em)
    _put(estimator, state, r_e, normalized(q_em))

    worn = math.exp(state["more"]) * (norm(step_e) + _IDLE_SHARE * elapsed_s)
    sigma_m = math.sqrt(state["drift_m2"] * worn + walk_m2)
    for i, axis_e in enumerate(_AXES):
        of_place = rows.set_row(estimator, i, 0.0, sigma_m)
        of_turn = rows.set_row(estimator, 3 + i, 0.0, math.sqrt(state["drift_rad2"] * worn))
        store(of_place, cross(axis_e, swing_e), at + TURN)
        if state["drifts"]:
            of_place[at + SCALE], of_turn[at + DRIFT] = -step_e[i], -up[i] * moving_s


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
    ago_s = pose_model.ago_s(estimator, state, pose)
    r_e = pose_model.sensor_then(estimator, state, pose)[0]
    q_e_b = multiply(pose_model.attitude_then(estimator, ago_s)[0], quat(estimator["q_pb"]))
    q_em = multiply(q_e_b, conjugate(pose_model.body_in_frame(estimator, state, pose)))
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
    state["carried_ns"], state["repeated_m"] = estimator["stamp_ns"], 0.0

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

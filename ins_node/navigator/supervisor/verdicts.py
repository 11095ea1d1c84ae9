"""Tests a measurement against the filter, and keeps the record of its source."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.aids.control_status import (
    ACQUIRING,
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    EPOCH_S,
    HEADING,
    HEIGHT,
    NO_OUTCOME,
    POSITION,
    REJECTED,
    RESET,
    SENSOR,
    TRACKED,
    VELOCITY,
    WAITING,
    Channel,
    ControlStatus,
    SourceStatus,
    held,
)
from ins_node.filter import update
from ins_node.filter.estimator import (
    local_axes,
    seconds_since,
)
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    dot,
    norm,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import states
from ins_node.navigator.hooks import FED, FRAMED, GATES, KINDS, PARTNERS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import modes

_LARGEST_RATIO = 1e6  # keeps it finite in reports
_FORGOTTEN_S = 5.0  # after this much silence, a disagreement is a new one
PERSISTENT_S = 2.0  # a disagreement this long is no glitch, and is reported
AGREEING = 0.6  # a test ratio of about three sigmas: a source on probation must do this well
# How long the filter may hold out against a source that has leapt away from it: as long as a
# passage between tall buildings for a position, and as long as a skid or a carry for a velocity.
_MOST_CREDIT_S, _MOST_VELOCITY_CREDIT_S = 25.0, 15.0
_LEAST_CREDIT_S = 0.8  # against one that has drifted away: the filter is then the likelier culprit
_EARNED_S = 45.0  # a track that was taken on trust has full credit once it is confirmed this long
_LEAP_RATIO = 4.0  # a first test ratio this far above 1 is a leap: no drift gets there in one step
_DRIFT_MPS2, _LEAP_MPS2 = 0.1, 0.6  # a velocity parts from the filter's at these rates
_MEAN_MEMORY_S = 3.0  # with at least five measurements
_STEP_S = 0.3  # a step of odometry counts as this long, so that ten fill that memory
_BIASED = 0.4  # a mean test ratio of two sigmas, which scatter does not keep up
_WALKING_MPS = 0.3  # a velocity this far off has not come back, whatever the filter's sigma
VERTICAL = 2  # the row, where there are three


@kernel
def note(hypothesis: Hypothesis, source: int, outcome: int, test_ratio: float) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, now_ns = control["statuses"][source], estimator["stamp_ns"]
    role = status["role"]
    if status["mode"] == WAITING:
        control["in_use"][control["in_use_count"]] = source
        control["in_use_count"] += 1
    if KINDS[source] == SENSOR:
        control["heard_ns"][role] = now_ns
        if outcome != REJECTED:
            control["held_ns"][role] = now_ns
            if role == POSITION and estimator["rows"]["count"] > VERTICAL:
                control["held_ns"][HEIGHT] = now_ns
    if outcome == RESET:
        status["disagrees"], status["probation_s"], status["pairs"] = False, 0.0, -1
        store(status["mean_innovation"], ZERO)
        for channel in (status["level"], status["vertical"]):
            channel["agreed_ns"], channel["odds_s"], channel["innovation_size"] = now_ns, 0.0, 0.0
            channel["confirmed_s"] = 0.0 if role in (POSITION, HEADING) else channel["confirmed_s"]
    modes.happen_to(status, modes.DISAGREED if outcome == REJECTED else modes.AGREED)
    if status["level"]["odds_s"] >= PERSISTENT_S:
        modes.happen_to(status, modes.PERSISTED)
    innovation, residual = status["innovation"], estimator["rows"]["residual"]
    for row in range(len(residual)):
        innovation[row] = -residual[row]
    status["test_ratio"], status["outcome"], status["stamp_ns"] = test_ratio, outcome, now_ns
    count_as(status, source, outcome)


@kernel
def count_new(status: SourceStatus) -> None:
    """A measurement has come, which has no outcome unless it gets one."""
    status["counts"][NO_OUTCOME] += 1
    status["counted_as"] = NO_OUTCOME


@kernel
def count_as(status: SourceStatus, source: int, outcome: int) -> None:
    if FED[source]:  # a rejected measurement may yet be given in to
        status["counts"][status["counted_as"]] -= 1
    status["counts"][outcome] += 1
    status["counted_as"] = outcome


@kernel
def _tally(
    hypothesis: Hypothesis,
    channel: Channel,
    source: int,
    elapsed_s: float,
    ratio: float,
    residual: float,
) -> None:
    """Keep the account of a disagreement, and of the evidence that the source is its cause."""
    estimator, role = hypothesis["estimator"], hypothesis["control"]["statuses"][source]["role"]
    if ratio <= 1.0:
        channel["agreed_ns"], channel["innovation_size"] = estimator["stamp_ns"], 0.0
        channel["confirmed_s"] += elapsed_s
        channel["odds_s"] = max(0.0, min(channel["odds_s"], 1.5 * PERSISTENT_S) - 2.0 * elapsed_s)
        return
    since_s, leap = seconds_since(estimator, channel["agreed_ns"]), 0.0
    if channel["innovation_size"] > 0.0 or channel["odds_s"] > 0.0:
        channel["odds_s"] += elapsed_s
    else:
        channel["credit_s"] = _LEAST_CREDIT_S
        if role == POSITION and since_s < _FORGOTTEN_S:
            earned = min(channel["confirmed_s"] / _EARNED_S, 1.0) ** 2
            leap = earned * _MOST_CREDIT_S * min((ratio - 1.0) / _LEAP_RATIO, 1.0)
    if KINDS[source] == ASSUMPTION:  # it is not always tested
        since_s = channel["odds_s"]
    if role != POSITION and since_s < PERSISTENT_S:
        parting = residual / max(
            since_s, 0.5
        )  # over less time, the gate's own width would pass for it
        leap = _MOST_VELOCITY_CREDIT_S * min((parting - _DRIFT_MPS2) / _LEAP_MPS2, 1.0)
    channel["credit_s"], channel["innovation_size"] = max(channel["credit_s"], leap), residual
    channel["longest_odds_s"] = max(channel["longest_odds_s"], channel["odds_s"])


@kernel
def test(hypothesis: Hypothesis, source: int) -> tuple[Array, float]:
    """The gain and the test ratio. Where only the vertical row is bad, it is left out."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    measured, status = estimator["rows"], control["statuses"][source]
    gate, role, residual = GATES[source], status["role"], vec(measured["residual"])
    gain, squared, log_determinant = update.weigh(estimator)
    if measured["pregate_ratio"] > 1.0:  # what its own aid objects to says nothing about the filter
        return gain, min(max(math.sqrt(squared) / gate, measured["pregate_ratio"]), _LARGEST_RATIO)
    elapsed_s = seconds_since(estimator, status["stamp_ns"])
    elapsed_s = elapsed_s if elapsed_s < _FORGOTTEN_S else EPOCH_S
    if role in (POSITION, VELOCITY, BODY_VELOCITY):  # these alone depend on the way it faces
        for row in range(measured["count"] if KINDS[source] == ASSUMPTION else 0):
            log_determinant -= math.log(measured["variance"][row])  # not all hypotheses make it
        # A frame of its own turns with any heading, and a noise that is being learnt misleads.
        if status["outliers"] <= 1.0 and not (FRAMED[source] and role == BODY_VELOCITY):
            estimator["log_likelihood"] -= 0.5 * (min(squared, gate**2) + log_determinant)
        if measured["count"] == VERTICAL + 1:
            whole, doubted = squared, status["vertical"]["odds_s"] > 0.0
            if doubted or squared > gate**2:
                measured["count"] = VERTICAL
                gain, squared, _ = update.weigh(estimator)
            if squared <= gate**2:
                ratio = math.sqrt(max(whole - squared, 0.0)) / (
                    gate * AGREEING if doubted else gate
                )
                _tally(hypothesis, status["vertical"], source, elapsed_s, ratio, abs(residual[2]))
            residual = residual[0], residual[1], 0.0
    ratio, steady_s = min(math.sqrt(squared) / gate, _LARGEST_RATIO), elapsed_s
    if role == POSITION:
        ratio = _with_mean_innovation(control, status, residual, ratio, elapsed_s)
        if ratio > 1.0 and not is_steady(status, residual):
            steady_s = 0.0
    elif FRAMED[source]:  # the filter has used up each step by the next, so a few will do
        ratio = _with_mean_innovation(control, status, residual, ratio, max(elapsed_s, _STEP_S))
    _tally(hypothesis, status["level"], source, steady_s, ratio, norm(residual))
    status["disagrees"] = ratio > 1.0
    if status["probation_s"] > 0.0:
        # A filter that is unsure agrees with anything, and positions will soon make it sure.
        vague = norm(residual) > max(_WALKING_MPS, 3.0 * status["level"]["sigma"])
        vague = vague and control["position"] in (TRACKED, ACQUIRING) and not FRAMED[source]
        _serve_probation(status, ratio, elapsed_s * (0.1 if vague else 1.0))
    else:
        status["relapses"] *= 1.0 - elapsed_s / _EARNED_S
    shared = False
    for row in range(measured["count"]):
        measured["variance"][row] *= measured["r_inflation"][row]
        shared = shared or measured["r_inflation"][row] > 1.0
    return update.weigh(estimator)[0] if shared else gain, ratio


@kernel
def is_steady(status: SourceStatus, residual: Vec3) -> bool:
    """Whether this miss is much like the last. Mere scatter is no disagreement."""
    return math.hypot(status["change"][0], status["change"][1]) < math.hypot(
        residual[0], residual[1]
    )


@kernel
def scatters(status: SourceStatus) -> bool:
    """Whether its latest misses zigzag by more than the noise in use allows."""
    return status["outliers"] > 1.0 or not is_steady(status, vec(status["innovation"]))


@kernel
def _with_mean_innovation(
    control: ControlStatus, status: SourceStatus, residual: Vec3, ratio: float, elapsed_s: float
) -> float:
    """Positions that pass the gate, but always on one side, disagree too.

    At rest they may, since their errors last.
    """
    mean_innovation, share = vec(status["mean_innovation"]), min(elapsed_s / _MEAN_MEMORY_S, 0.2)
    counts = control["motion"] != AT_REST and ratio <= 1.0
    pull = scale(residual, ratio / max(norm(residual), 1e-9) if counts else 0.0)
    if ratio <= 1.0:
        store(
            status["mean_innovation"],
            add_scaled(mean_innovation, sub(pull, mean_innovation), share),
        )
    return (
        max(ratio, 1.01)
        if min(norm(mean_innovation), norm(pull)) > _BIASED and dot(mean_innovation, pull) > 0.0
        else ratio
    )


@kernel
def put_on_probation(status: SourceStatus, least_s: float) -> None:
    """Each relapse doubles the time for which it must agree."""
    status["term_s"] = min(least_s * 2.0 ** status["relapses"], _EARNED_S)
    status["relapses"] += 0.0 if status["probation_s"] else 1.0
    status["probation_s"] = status["term_s"]


@kernel
def _serve_probation(status: SourceStatus, ratio: float, elapsed_s: float) -> None:
    if ratio <= AGREEING:
        status["probation_s"] = max(0.0, status["probation_s"] - elapsed_s)
    elif ratio > 1.0:
        status["probation_s"] = max(status["probation_s"], status["term_s"])


@kernel
def suspended(control: ControlStatus, source: int) -> bool:
    statuses = control["statuses"]
    return statuses[source]["probation_s"] + statuses[PARTNERS[source]]["probation_s"] > 0.0


@kernel
def locked_out(hypothesis: Hypothesis, source: int, patience_s: float) -> bool:
    return hypothesis["control"]["statuses"][source]["level"]["odds_s"] >= patience_s


@kernel
def note_reset(hypothesis: Hypothesis, source: int) -> None:
    """The solution gives in to a measurement that has been tested."""
    note(hypothesis, source, RESET, hypothesis["control"]["statuses"][source]["test_ratio"])


@kernel
def settle_vertical(hypothesis: Hypothesis, source: int) -> None:
    """Let in a vertical row that has outlasted the filter's credit, unless a sensor refutes it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    channel, role = (
        control["statuses"][source]["vertical"],
        control["statuses"][source]["role"],
    )
    refuted = role != POSITION and held(estimator, control, HEIGHT, _FORGOTTEN_S)
    if channel["innovation_size"] > 0.0 and channel["odds_s"] > channel["credit_s"] and not refuted:
        covariance, down = estimator["covariance"], local_axes(estimator)[2]
        residual_m = channel["innovation_size"] * (1.0 if role == POSITION else channel["odds_s"])
        states.add_along(covariance, states.POSITION, down, residual_m**2)
        states.add_along(covariance, states.VELOCITY, down, (residual_m / channel["odds_s"]) ** 2)
        imu_noise = hypothesis["supervisor"]["imu_noise"]
        for i in range(3, 6):  # a bias may have caused it
            covariance[states.GYRO + i, states.GYRO + i] += imu_noise["stated"][i] * _EARNED_S
        channel["odds_s"] = channel["confirmed_s"] = channel["innovation_size"] = 0.0

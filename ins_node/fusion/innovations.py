"""Tests a measurement against the filter, and keeps the record of its source."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    HEADING,
    HEIGHT,
    NO_OUTCOME,
    POSITION,
    REJECTED,
    RESET,
    SENSOR,
    VELOCITY,
    WAITING,
    ControlStatus,
    SourceStatus,
)
from ins_node.filter import update
from ins_node.filter.estimator import seconds_since
from ins_node.fusion import fault_priors, faults, modes, source_errors
from ins_node.fusion.faults import PERSISTENT_S
from ins_node.fusion.hooks import FED, FRAMED, GATES, KINDS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.scoring import FORGOTTEN_S, VERTICAL, judge
from ins_node.geometry.vector import ZERO, add_scaled, dot, norm, scale, store, sub, vec

_LARGEST_RATIO = 1e6  # keeps it finite in reports
_MEAN_MEMORY_S = 3.0  # with at least five measurements
_STEP_S = 0.3  # a step of odometry counts as this long, so that ten fill that memory
_BIASED = 0.4  # a mean test ratio of two sigmas, which scatter does not keep up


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
        status["noise"]["pairs"] = -1
        store(status["mean_innovation"], ZERO)
        for channel in (status["level"], status["vertical"]):
            faults.clear(channel)
            channel["agreed_ns"] = channel["calm_ns"] = now_ns
            channel["confirmed_s"] = 0.0 if role in (POSITION, HEADING) else channel["confirmed_s"]
    modes.happen_to(status, modes.DISAGREED if outcome == REJECTED else modes.AGREED)
    if status["level"]["disagreed_s"] >= PERSISTENT_S:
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
def test(hypothesis: Hypothesis, source: int) -> tuple[Array, float]:
    """The gain and the test ratio. Where only the vertical row is bad, it is left out."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    measured, status = estimator["rows"], control["statuses"][source]
    gate, role, residual = GATES[source], status["role"], vec(measured["residual"])
    gain, nis, log_determinant = update.weigh(estimator)
    status["disagrees"] = False
    if measured["pregate_ratio"] > 1.0:  # that says nothing about the filter
        return gain, min(max(math.sqrt(nis) / gate, measured["pregate_ratio"]), _LARGEST_RATIO)
    whole_residual = sub(residual, source_errors.lasting(estimator, status))
    elapsed_s = seconds_since(estimator, status["stamp_ns"])
    elapsed_s = elapsed_s if elapsed_s < FORGOTTEN_S else fault_priors.INDEPENDENT_S
    for row in range(measured["count"] if KINDS[source] == ASSUMPTION else 0):
        log_determinant -= math.log(measured["variance"][row])  # which goes by each one's speed
    if role in (POSITION, VELOCITY, BODY_VELOCITY) and measured["count"] == VERTICAL + 1:
        variance = max(measured["innovation_variance"][VERTICAL], 1e-30)
        own = measured["variance"][VERTICAL] if KINDS[source] == ASSUMPTION else 1.0
        up_nis, up_log = residual[2] ** 2 / variance, math.log(variance / own)
        whole, nis, log_determinant = nis, max(nis - up_nis, 0.0), log_determinant - up_log
        ratio = math.sqrt(up_nis) / gate
        size, whole_size = abs(residual[2]), abs(whole_residual[2])
        if source_errors.lasting_nis(estimator, status, VERTICAL, 3) > gate**2:
            ratio, size = max(ratio, 1.01), whole_size
        judge(hypothesis, source, True, ratio, size, whole_size, up_log, elapsed_s, True)
        if whole > gate**2 or status["vertical"]["faulty"]:
            measured["count"] = VERTICAL
            gain, nis, _ = update.weigh(estimator)
        residual = residual[0], residual[1], 0.0
    ratio, steady = min(math.sqrt(nis) / gate, _LARGEST_RATIO), True
    if role == POSITION:
        ratio = _with_mean_innovation(control, status, residual, ratio, elapsed_s)
        steady = is_steady(status, residual)
    elif FRAMED[source]:  # the filter has used up each step by the next, so a few will do
        ratio = _with_mean_innovation(control, status, residual, ratio, max(elapsed_s, _STEP_S))
    # A lasting error that has grown beyond its sigma is as much of a disagreement.
    lasting = (
        math.sqrt(source_errors.lasting_nis(estimator, status, 0, min(measured["count"], 2))) / gate
    )
    size = whole_size = math.hypot(
        whole_residual[0], whole_residual[1] if measured["count"] > 1 else 0.0
    )
    if lasting > max(ratio, 1.0):
        ratio, steady = lasting, True
    else:
        size = norm(residual)
    judge(hypothesis, source, False, ratio, size, whole_size, log_determinant, elapsed_s, steady)
    status["disagrees"], status["innovation_size"] = ratio > 1.0, size
    shared = False
    for row in range(measured["count"]):
        measured["variance"][row] *= measured["r_inflation"][row]
        shared = shared or measured["r_inflation"][row] > 1.0
    return update.weigh(estimator)[0] if shared else gain, max(ratio, lasting)


@kernel
def is_steady(status: SourceStatus, residual: Vec3) -> bool:
    """Whether this innovation is much like the last. Mere scatter is no disagreement."""
    return math.hypot(status["noise"]["change"][0], status["noise"]["change"][1]) < math.hypot(
        residual[0], residual[1]
    )


@kernel
def scatters(status: SourceStatus) -> bool:
    """Whether its latest innovations zigzag by more than the noise in use allows."""
    return status["noise"]["outliers"] > 1.0 or not is_steady(status, vec(status["innovation"]))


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
def note_reset(hypothesis: Hypothesis, source: int) -> None:
    """The solution gives in to a measurement that has been tested."""
    note(hypothesis, source, RESET, hypothesis["control"]["statuses"][source]["test_ratio"])

"""Tests a measurement against the filter, and keeps the record of its source."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.aids.situation import (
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
    Situation,
    Standing,
    held,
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
from ins_node.inertial import states, update
from ins_node.inertial.estimator import (
    local_axes,
    seconds_since,
)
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
_STRAIN_MEMORY_S = 3.0  # with at least five measurements
_STEP_STRAIN_S = 0.3  # a step of odometry counts as this long, so that ten fill that memory
_STRAINED = 0.4  # a mean test ratio of two sigmas, which scatter does not keep up
_WALKING_MPS = 0.3  # a velocity this far off has not come back, whatever the filter's sigma
VERTICAL = 2  # the row, where there are three


@kernel
def note(hypothesis: Hypothesis, source: int, outcome: int, test_ratio: float) -> None:
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    standing, now_ns = situation["standings"][source], estimator["stamp_ns"]
    role = standing["role"]
    if standing["mode"] == WAITING:
        situation["in_use"][situation["in_use_count"]] = source
        situation["in_use_count"] += 1
    if KINDS[source] == SENSOR:
        situation["heard_ns"][role] = now_ns
        if outcome != REJECTED:
            situation["held_ns"][role] = now_ns
            if role == POSITION and estimator["rows"]["count"] > VERTICAL:
                situation["held_ns"][HEIGHT] = now_ns
    if outcome == RESET:
        standing["disagrees"], standing["probation_s"], standing["pairs"] = False, 0.0, -1
        store(standing["strain"], ZERO)
        for channel in (standing["level"], standing["vertical"]):
            channel["agreed_ns"], channel["odds_s"], channel["miss"] = now_ns, 0.0, 0.0
            channel["confirmed_s"] = 0.0 if role in (POSITION, HEADING) else channel["confirmed_s"]
    modes.happen_to(standing, modes.DISAGREED if outcome == REJECTED else modes.AGREED)
    if standing["level"]["odds_s"] >= PERSISTENT_S:
        modes.happen_to(standing, modes.PERSISTED)
    innovation, residual = standing["innovation"], estimator["rows"]["residual"]
    for row in range(len(residual)):
        innovation[row] = -residual[row]
    standing["test_ratio"], standing["outcome"], standing["stamp_ns"] = test_ratio, outcome, now_ns
    count_as(standing, source, outcome)


@kernel
def count_new(standing: Standing) -> None:
    """A measurement has come, which has no outcome unless it gets one."""
    standing["counts"][NO_OUTCOME] += 1
    standing["counted_as"] = NO_OUTCOME


@kernel
def count_as(standing: Standing, source: int, outcome: int) -> None:
    if FED[source]:  # a rejected measurement may yet be given in to
        standing["counts"][standing["counted_as"]] -= 1
    standing["counts"][outcome] += 1
    standing["counted_as"] = outcome


@kernel
def _tally(
    hypothesis: Hypothesis,
    channel: Channel,
    source: int,
    elapsed_s: float,
    ratio: float,
    miss: float,
) -> None:
    """Keep the account of a disagreement, and of the evidence that the source is its cause."""
    estimator, role = hypothesis["estimator"], hypothesis["situation"]["standings"][source]["role"]
    if ratio <= 1.0:
        channel["agreed_ns"], channel["miss"] = estimator["stamp_ns"], 0.0
        channel["confirmed_s"] += elapsed_s
        channel["odds_s"] = max(0.0, min(channel["odds_s"], 1.5 * PERSISTENT_S) - 2.0 * elapsed_s)
        return
    since_s, leap = seconds_since(estimator, channel["agreed_ns"]), 0.0
    if channel["miss"] > 0.0 or channel["odds_s"] > 0.0:
        channel["odds_s"] += elapsed_s
    else:
        channel["credit_s"] = _LEAST_CREDIT_S
        if role == POSITION and since_s < _FORGOTTEN_S:
            earned = min(channel["confirmed_s"] / _EARNED_S, 1.0) ** 2
            leap = earned * _MOST_CREDIT_S * min((ratio - 1.0) / _LEAP_RATIO, 1.0)
    if KINDS[source] == ASSUMPTION:  # it is not always tested
        since_s = channel["odds_s"]
    if role != POSITION and since_s < PERSISTENT_S:
        parting = miss / max(since_s, 0.5)  # over less time, the gate's own width would pass for it
        leap = _MOST_VELOCITY_CREDIT_S * min((parting - _DRIFT_MPS2) / _LEAP_MPS2, 1.0)
    channel["credit_s"], channel["miss"] = max(channel["credit_s"], leap), miss
    channel["longest_odds_s"] = max(channel["longest_odds_s"], channel["odds_s"])


@kernel
def test(hypothesis: Hypothesis, source: int) -> tuple[Array, float]:
    """The gain and the test ratio. Where only the vertical row is bad, it is left out."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    measured, standing = estimator["rows"], situation["standings"][source]
    gate, role, miss = GATES[source], standing["role"], vec(measured["residual"])
    gain, squared, log_spread = update.weigh(estimator)
    if measured["objection"] > 1.0:  # what its own aid objects to says nothing about the filter
        return gain, min(max(math.sqrt(squared) / gate, measured["objection"]), _LARGEST_RATIO)
    elapsed_s = seconds_since(estimator, standing["stamp_ns"])
    elapsed_s = elapsed_s if elapsed_s < _FORGOTTEN_S else EPOCH_S
    if role in (POSITION, VELOCITY, BODY_VELOCITY):  # these alone depend on the way it faces
        for row in range(measured["count"] if KINDS[source] == ASSUMPTION else 0):
            log_spread -= math.log(measured["variance"][row])  # not all hypotheses make it
        # A frame of its own turns with any heading, and a noise that is being learnt misleads.
        if standing["outliers"] <= 1.0 and not (FRAMED[source] and role == BODY_VELOCITY):
            estimator["log_likelihood"] -= 0.5 * (min(squared, gate**2) + log_spread)
        if measured["count"] == VERTICAL + 1:
            whole, doubted = squared, standing["vertical"]["odds_s"] > 0.0
            if doubted or squared > gate**2:
                measured["count"] = VERTICAL
                gain, squared, _ = update.weigh(estimator)
            if squared <= gate**2:
                ratio = math.sqrt(max(whole - squared, 0.0)) / (
                    gate * AGREEING if doubted else gate
                )
                _tally(hypothesis, standing["vertical"], source, elapsed_s, ratio, abs(miss[2]))
            miss = miss[0], miss[1], 0.0
    ratio, steady_s = min(math.sqrt(squared) / gate, _LARGEST_RATIO), elapsed_s
    if role == POSITION:
        ratio = _with_strain(situation, standing, miss, ratio, elapsed_s)
        if ratio > 1.0 and not is_steady(standing, miss):
            steady_s = 0.0
    elif FRAMED[source]:  # the filter has used up each step by the next, so a few will do
        ratio = _with_strain(situation, standing, miss, ratio, max(elapsed_s, _STEP_STRAIN_S))
    _tally(hypothesis, standing["level"], source, steady_s, ratio, norm(miss))
    standing["disagrees"] = ratio > 1.0
    if standing["probation_s"] > 0.0:
        # A filter that is unsure agrees with anything, and positions will soon make it sure.
        vague = norm(miss) > max(_WALKING_MPS, 3.0 * standing["level"]["sigma"])
        vague = vague and situation["position"] in (TRACKED, ACQUIRING) and not FRAMED[source]
        _serve_probation(standing, ratio, elapsed_s * (0.1 if vague else 1.0))
    else:
        standing["relapses"] *= 1.0 - elapsed_s / _EARNED_S
    shared = False
    for row in range(measured["count"]):
        measured["variance"][row] *= measured["sharing"][row]
        shared = shared or measured["sharing"][row] > 1.0
    return update.weigh(estimator)[0] if shared else gain, ratio


@kernel
def is_steady(standing: Standing, miss: Vec3) -> bool:
    """Whether this miss is much like the last. Mere scatter is no disagreement."""
    return math.hypot(standing["change"][0], standing["change"][1]) < math.hypot(miss[0], miss[1])


@kernel
def scatters(standing: Standing) -> bool:
    """Whether its latest misses zigzag by more than the noise in use allows."""
    return standing["outliers"] > 1.0 or not is_steady(standing, vec(standing["innovation"]))


@kernel
def _with_strain(
    situation: Situation, standing: Standing, miss: Vec3, ratio: float, elapsed_s: float
) -> float:
    """Positions that pass the gate, but always on one side, disagree too.

    At rest they may, since their errors last.
    """
    strain, share = vec(standing["strain"]), min(elapsed_s / _STRAIN_MEMORY_S, 0.2)
    counts = situation["motion"] != AT_REST and ratio <= 1.0
    pull = scale(miss, ratio / max(norm(miss), 1e-9) if counts else 0.0)
    if ratio <= 1.0:
        store(standing["strain"], add_scaled(strain, sub(pull, strain), share))
    return (
        max(ratio, 1.01)
        if min(norm(strain), norm(pull)) > _STRAINED and dot(strain, pull) > 0.0
        else ratio
    )


@kernel
def put_on_probation(standing: Standing, least_s: float) -> None:
    """Each relapse doubles the time for which it must agree."""
    standing["term_s"] = min(least_s * 2.0 ** standing["relapses"], _EARNED_S)
    standing["relapses"] += 0.0 if standing["probation_s"] else 1.0
    standing["probation_s"] = standing["term_s"]


@kernel
def _serve_probation(standing: Standing, ratio: float, elapsed_s: float) -> None:
    if ratio <= AGREEING:
        standing["probation_s"] = max(0.0, standing["probation_s"] - elapsed_s)
    elif ratio > 1.0:
        standing["probation_s"] = max(standing["probation_s"], standing["term_s"])


@kernel
def suspended(situation: Situation, source: int) -> bool:
    standings = situation["standings"]
    return standings[source]["probation_s"] + standings[PARTNERS[source]]["probation_s"] > 0.0


@kernel
def locked_out(hypothesis: Hypothesis, source: int, patience_s: float) -> bool:
    return hypothesis["situation"]["standings"][source]["level"]["odds_s"] >= patience_s


@kernel
def note_reset(hypothesis: Hypothesis, source: int) -> None:
    """The solution gives in to a measurement that has been tested."""
    note(hypothesis, source, RESET, hypothesis["situation"]["standings"][source]["test_ratio"])


@kernel
def settle_vertical(hypothesis: Hypothesis, source: int) -> None:
    """Let in a vertical row that has outlasted the filter's credit, unless a sensor refutes it."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    channel, role = (
        situation["standings"][source]["vertical"],
        situation["standings"][source]["role"],
    )
    refuted = role != POSITION and held(estimator, situation, HEIGHT, _FORGOTTEN_S)
    if channel["miss"] > 0.0 and channel["odds_s"] > channel["credit_s"] and not refuted:
        covariance, down = estimator["covariance"], local_axes(estimator)[2]
        miss_m = channel["miss"] * (1.0 if role == POSITION else channel["odds_s"])
        states.add_along(covariance, states.POSITION, down, miss_m**2)
        states.add_along(covariance, states.VELOCITY, down, (miss_m / channel["odds_s"]) ** 2)
        wander = hypothesis["supervisor"]["wander"]
        for i in range(3, 6):  # a bias may have caused it
            covariance[states.GYRO + i, states.GYRO + i] += wander["stated"][i] * _EARNED_S
        channel["odds_s"] = channel["confirmed_s"] = channel["miss"] = 0.0

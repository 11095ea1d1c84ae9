"""Tests a measurement against the filter, and keeps the record of its source."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.situation import (
    AT_REST,
    BODY_VELOCITY,
    DOUBTED,
    HEADING,
    POSITION,
    REJECTED,
    RESET,
    SENSOR,
    TILT,
    TURNING,
    USED,
    VELOCITY,
)
from ins_node.geometry.vector import (
    ZERO,
    dot,
    scale,
    store,
    vec,
)
from ins_node.inertial import states, tethered, update
from ins_node.inertial.estimator import (
    local_axes,
    seconds_since,
)
from ins_node.navigator.hooks import GATES, KINDS, ROLES
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import modes

_LARGEST_RATIO = 1e6  # keeps it finite in reports
_FORGOTTEN_S = 10.0  # after this much silence, a rejection is a new one


@kernel
def note(hypothesis: Hypothesis, source: int, outcome: int, test_ratio: float) -> None:
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    standing, now_ns = situation["standings"][source], estimator["stamp_ns"]
    again = (
        standing["mode"] == DOUBTED
        and seconds_since(estimator, standing["stamp_ns"]) <= _FORGOTTEN_S
    )
    # A measurement that its own aid objects to says nothing against the filter.
    if not again or estimator["rows"]["objection"] > 1.0:
        standing["rejecting_since_ns"] = now_ns
    if KINDS[source] == SENSOR:
        situation["heard_ns"][ROLES[source]] = now_ns
        if outcome != REJECTED:
            situation["held_ns"][ROLES[source]] = now_ns
    modes.happen_to(standing, modes.DISAGREED if outcome == REJECTED else modes.AGREED)
    innovation, residual = standing["innovation"], estimator["rows"]["residual"]
    for row in range(len(residual)):
        innovation[row] = -residual[row]
    standing["test_ratio"], standing["outcome"], standing["stamp_ns"] = test_ratio, outcome, now_ns
    standing["counts"][outcome] += 1


@kernel
def test(hypothesis: Hypothesis, source: int) -> tuple[Array, float]:
    """The gain and the test ratio. How well it fits also counts among the hypotheses."""
    estimator, gate, role = hypothesis["estimator"], GATES[source], ROLES[source]
    measured = estimator["rows"]
    gain, squared, log_spread = update.weigh(estimator)
    if role in (POSITION, VELOCITY, BODY_VELOCITY):  # these alone depend on the way it faces
        estimator["log_likelihood"] -= 0.5 * (min(squared, gate**2) + log_spread)
    if measured["sharing"] > 1.0:
        for row in range(measured["count"]):
            measured["variance"][row] *= measured["sharing"]
        gain = update.weigh(estimator)[0]
    return gain, min(max(math.sqrt(squared) / gate, measured["objection"]), _LARGEST_RATIO)


@kernel
def try_fuse(hypothesis: Hypothesis, source: int) -> bool:
    """Fuse the rows, unless they are an outlier."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    gain, ratio = test(hypothesis, source)
    note(hypothesis, source, USED if ratio <= 1.0 else REJECTED, ratio)
    if ratio > 1.0:
        return False
    if ROLES[source] == TURNING:  # a parked robot must not creep while its biases settle
        for row in range(len(gain)):
            store(gain[row], ZERO, states.POSITION)
    elif ROLES[source] == HEADING:  # whatever bends it must not tilt the solution
        down = local_axes(estimator)[2]
        turn, gain = dot(vec(gain[0]), down), update.no_gain(estimator)
        store(gain[0], scale(down, turn), states.ATTITUDE)
    elif ROLES[source] == TILT:
        gain = tethered.gain(estimator)
    update.fuse(estimator, gain, ROLES[source] == POSITION and situation["motion"] == AT_REST)
    return True


@kernel
def locked_out(hypothesis: Hypothesis, source: int, patience_s: float) -> bool:
    standing = hypothesis["situation"]["standings"][source]
    since_s = seconds_since(hypothesis["estimator"], standing["rejecting_since_ns"])
    return standing["mode"] == DOUBTED and since_s >= patience_s


@kernel
def note_reset(hypothesis: Hypothesis, source: int) -> None:
    """The solution gives in to a measurement that has been tested."""
    note(hypothesis, source, RESET, hypothesis["situation"]["standings"][source]["test_ratio"])

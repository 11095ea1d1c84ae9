"""What one tested measurement means: its cost in the bank, and its evidence for a fault."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.control_status import (
    ACQUIRING,
    BODY_VELOCITY,
    HEADING,
    NO_HEADING,
    POSITION,
    TRACKED,
    VELOCITY,
    Channel,
    ControlStatus,
    SourceStatus,
    held,
    raised_noise,
)
from ins_node.filter.estimator import Estimator, seconds_since
from ins_node.fusion import fault_priors, faults
from ins_node.fusion.faults import AGREEING, PERSISTENT_S
from ins_node.fusion.hooks import BENDS, FRAMED, GATES
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import norm, vec

FORGOTTEN_S = 5.0  # after this much silence, a disagreement is a new one
_CALM = 3.0  # stated sigmas, from which an error is timed
_SWING_MPS = 1.0  # a lever arm of a metre, in a turn that takes a second to begin
_SHOWN_S = 1.0  # in a new frame anything agrees at first, and a wrong velocity shows by then
VERTICAL = 2  # the row, where there are three


@kernel
def _calm(status: SourceStatus, channel: Channel) -> float:
    return _CALM * channel["sigma"] * math.sqrt(raised_noise(status, 0))


@kernel
def _suddenness(
    estimator: Estimator,
    control: ControlStatus,
    source: int,
    channel: Channel,
    ratio: float,
    size: float,
) -> float:
    """How unlike the filter's own drift a disagreement is, from 0 to 1."""
    status = control["statuses"][source]
    role = status["role"]
    if role == HEADING:  # gyros drift slowly
        return 1.0 if BENDS[source] else faults.proven(channel)
    since_s = max(seconds_since(estimator, channel["calm_ns"]), fault_priors.INDEPENDENT_S)
    accel_mps2 = max(size - _calm(status, channel), 0.0) / since_s
    if FRAMED[source] and role != POSITION:
        accel_mps2 *= 2.0 / since_s
    elif role == POSITION:
        # Noise and an unknown lever arm feign one, and so does a filter that nothing else holds.
        accel_mps2 = 2.0 * max(size - 2.0 * _calm(status, channel), 0.0) / since_s**2
        accel_mps2 -= _SWING_MPS * norm(vec(estimator["smooth_rate_p"]))
        vouched = held(estimator, control, BODY_VELOCITY, PERSISTENT_S)
        if channel["faulty"] or not (vouched or held(estimator, control, VELOCITY, PERSISTENT_S)):
            accel_mps2 = 0.0
    heard = seconds_since(estimator, status["stamp_ns"]) < FORGOTTEN_S
    # Once it is excluded, the filter may drift from it, unless positions hold the filter.
    firm = not channel["faulty"] or (
        role != POSITION and held(estimator, control, POSITION, FORGOTTEN_S)
    )
    sudden = faults.suddenness(ratio if heard and firm else 0.0, accel_mps2)
    return sudden * faults.proven(channel) if role == POSITION else sudden


@kernel
def judge(
    hypothesis: Hypothesis,
    source: int,
    vertical: bool,
    ratio: float,
    size: float,
    whole_size: float,
    log_determinant: float,
    elapsed_s: float,
    steady: bool,
) -> None:
    """Score one channel's measurement for the bank, and take it into the test for a fault.

    `whole_size` is that of the innovation with the estimate of its lasting error put back.
    """
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, measured, gate = control["statuses"][source], estimator["rows"], GATES[source]
    channel, role = status["vertical"] if vertical else status["level"], status["role"]
    nis, half = (min(ratio, 1.0) * gate) ** 2, 0.5 * fault_priors.weight(elapsed_s)
    framed, agreeing = FRAMED[source] and role == BODY_VELOCITY, (AGREEING * gate) ** 2
    # A source that falls with another is no further fault.
    own = fault_priors.RECOVERS[role] and not faults.falls_with_another(control, source, vertical)
    channel["scored"] = own and not faults.is_left_out(channel)
    # A frame of its own fits each hypothesis differently, so only a clear disagreement counts.
    channel["cost_if_faulty"] = 0.0 if framed else half * (min(nis, agreeing) + log_determinant)
    channel["cost"] = channel["cost_if_faulty"] + half * max(nis - agreeing, 0.0)
    if ratio <= 1.0:
        variances = measured["innovation_variance"]
        rows, variance = (1, variances[VERTICAL]) if vertical else (measured["count"], variances[0])
        channel["agreed_ns"] = estimator["stamp_ns"]
        if whole_size < _calm(status, channel):
            channel["calm_ns"] = estimator["stamp_ns"]
        unproved = framed and seconds_since(estimator, status["framed_ns"]) < _SHOWN_S
        if role == HEADING and control["heading_source"] == NO_HEADING:  # any one might agree
            unproved = control["position"] in (TRACKED, ACQUIRING)
        if channel["faulty"] and unproved:
            cost = elapsed_s / fault_priors.duration_s(role, channel["suddenness"])
        else:
            cost = faults.add_inlier(channel, role, gate, nis, rows, variance, elapsed_s)
        lasts = framed and channel["faulty"]
        faults.add_to_partner(control, source, vertical, half * (nis - 2.0 * rows))
    else:
        sudden = _suddenness(estimator, control, source, channel, ratio, whole_size)
        faults.add_to_partner(control, source, vertical, math.inf)
        lasts = steady and channel["evidence"] > 0.0
        cost = faults.add_outlier(channel, role, gate, size, sudden, elapsed_s)
    if own or (role == BODY_VELOCITY and channel["faulty"] and not vertical):  # a witness more
        hypothesis["memory"]["weight"]["cost"] += cost
    channel["paid"] += cost if lasts and channel["faulty"] else 0.0
    channel["disagreed_s"] += elapsed_s if lasts else 0.0
    channel["longest_s"] = max(channel["longest_s"], channel["disagreed_s"])

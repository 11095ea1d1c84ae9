"""A sequential test (CUSUM) of whether a source is faulty, within one hypothesis.

See docs/theory.md, "Faults". A source that is found faulty is excluded until it agrees again.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.control_status import Channel, ControlStatus, SourceStatus
from ins_node.fusion.fault_priors import ENDING, ONSET, PROVEN_S, RECOVERS, duration_s, weight
from ins_node.fusion.hooks import PARTNERS

AGREEING = 0.6  # a test ratio of about three sigmas, where sound and faulty are equally likely
PERSISTENT_S = 2.0  # a disagreement this long is no glitch, and is reported
_DRIFT_MPS2, _SUDDEN_MPS2 = 0.1, 0.6  # half a degree of tilt; and more than any gyro drifts to
_SUDDEN_RATIO = 4.0  # no drift takes the test ratio this far in the time that a fault needs to show


@kernel
def clear(channel: Channel) -> None:
    channel["faulty"] = channel["suspect"] = False
    channel["evidence"] = channel["size"] = channel["disagreed_s"] = channel["suddenness"] = 0.0
    channel["attempts"], channel["paid"] = 0, 0.0


@kernel
def suspect(status: SourceStatus, size: float, evidence: float) -> None:
    """Exclude it until it has shown that it does not err by this much."""
    level = status["level"]
    level["suspect"], level["size"] = not level["faulty"], max(level["size"], size)
    level["evidence"] = max(level["evidence"], evidence)


@kernel
def is_left_out(channel: Channel) -> bool:
    return bool(channel["faulty"] or channel["suspect"])


@kernel
def excluded(control: ControlStatus, source: int) -> bool:
    statuses = control["statuses"]
    return is_left_out(statuses[source]["level"]) or is_left_out(
        statuses[PARTNERS[source]]["level"]
    )


@kernel
def falls_with_another(control: ControlStatus, source: int, vertical: bool) -> bool:
    """Whether another part of its measurement is faulty. Of two, the first answers for both."""
    own, partner = (
        control["statuses"][source]["level"],
        control["statuses"][PARTNERS[source]]["level"],
    )
    if vertical:
        return bool(own["faulty"] or partner["faulty"])
    first = own["faulty"] and source <= PARTNERS[source]
    return bool(partner["faulty"] and not first)


@kernel
def add_to_partner(control: ControlStatus, source: int, vertical: bool, evidence: float) -> None:
    """A fault is not over while another part of the measurement still disagrees."""
    for each in (source, PARTNERS[source]):
        level = control["statuses"][each]["level"]
        if level["faulty"] and evidence > 0.0 and (vertical or each != source):
            level["evidence"] += min(evidence, max(ONSET + ENDING - level["evidence"], 0.0))


@kernel
def suddenness(ratio: float, accel_mps2: float) -> float:
    """By how far a test ratio has leapt, or by the acceleration that the IMU must have missed."""
    felt = (accel_mps2 - _DRIFT_MPS2) / (_SUDDEN_MPS2 - _DRIFT_MPS2)
    return min(max((ratio - 1.0) / (_SUDDEN_RATIO - 1.0), felt, 0.0), 1.0)


@kernel
def proven(channel: Channel) -> float:
    return min(float(channel["confirmed_s"]) / PROVEN_S, 1.0)


@kernel
def recurs(channel: Channel) -> bool:
    """Whether this fault has followed another before the source had proved itself again."""
    return bool(channel["relapses"] > 1.0 + 1.0 / math.e)


@kernel
def declare(channel: Channel) -> float:
    """Take it to be faulty. Returns the cost of that, less what its measurements have paid."""
    channel["relapses"] += 0.0 if channel["faulty"] else 1.0
    owed = max(ONSET - channel["evidence"], 0.0)
    channel["faulty"], channel["suspect"], channel["evidence"] = True, False, ONSET + ENDING
    return float(owed)


@kernel
def share_evidence(channel: Channel, other: Channel) -> None:
    """Where two parts of one measurement disagree at once, they have one fault between them."""
    if channel["evidence"] and other["evidence"]:
        channel["evidence"] = max(channel["evidence"], other["evidence"])
        if other["faulty"] and not channel["faulty"]:
            declare(channel)


@kernel
def add_outlier(
    channel: Channel, role: int, gate: float, size: float, sudden: float, elapsed_s: float
) -> float:
    """A measurement beyond the gate. Returns the hypothesis's cost, unless its score holds that."""
    first = channel["evidence"] == 0.0
    channel["size"] = max(channel["size"], size)
    if channel["faulty"]:
        channel["evidence"] = ONSET + ENDING
        if channel["attempts"]:  # else it is the other side of a fault, and shares its suddenness
            channel["suddenness"] = max(channel["suddenness"], sudden)
        return elapsed_s / duration_s(role, channel["suddenness"])
    evidence = 0.5 * weight(elapsed_s) * gate**2 * (1.0 - AGREEING**2)
    cost = evidence if channel["suspect"] else 0.0
    if not channel["suspect"]:
        channel["suddenness"] = sudden if first else max(channel["suddenness"], sudden)
    channel["evidence"] = min(channel["evidence"] + evidence, ONSET)
    if channel["evidence"] == ONSET and RECOVERS[role]:
        declare(channel)
    return cost


@kernel
def add_inlier(
    channel: Channel,
    role: int,
    gate: float,
    nis: float,
    rows: int,
    variance: float,
    elapsed_s: float,
) -> float:
    """Likewise within the gate. `variance` is the innovation's, in the first rows."""
    if not is_left_out(channel):
        channel["confirmed_s"] += elapsed_s
        channel["relapses"] *= 1.0 - elapsed_s / PROVEN_S
        channel["evidence"] += 0.5 * weight(elapsed_s) * min(nis - (AGREEING * gate) ** 2, 0.0)
        if channel["evidence"] <= 0.0:
            clear(channel)
        return 0.0
    # A filter that is unsure agrees with anything, so that counts for little.
    sharper = min(rows, 2) * math.log(1.0 + channel["size"] ** 2 / variance)
    # But where it is less sure than the fault is large, leaving the source out does more harm.
    price = (AGREEING * gate) ** 2 * variance / (variance + channel["size"] ** 2)
    before, margin = channel["evidence"], max(price, rows) if channel["faulty"] else rows
    evidence = before - 0.5 * weight(elapsed_s) * (sharper + rows + margin - nis)
    channel["evidence"] = min(evidence, max(before, ONSET + ENDING) if channel["faulty"] else ONSET)
    # A vague end takes effect at the next measurement, so that the bank can keep the exclusion too.
    waits = channel["faulty"] and before >= ONSET and channel["size"] ** 2 < gate**2 * variance
    if evidence < (ONSET if channel["faulty"] else 0.0) and not waits:
        clear(channel)
    return elapsed_s / duration_s(role, channel["suddenness"]) if channel["faulty"] else 0.0

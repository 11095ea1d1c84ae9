"""When a source keeps disagreeing, either it or the filter is wrong.

A copy of the filter then believes the source, while the original, the sceptic, does without it.
The believer takes the lead once the sceptic has been at odds with the sensors for longer, by more
than the credit that the onset of the dispute gave it. Until one of them is shown to be wrong, the
published sigma covers both.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ASSUMPTION,
    BODY_VELOCITY,
    EPOCH_S,
    POSITION,
    RESET,
    SENSOR,
    VELOCITY,
    held,
    in_use,
    inflate_position,
)
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    seconds_since,
)
from ins_node.geometry.vector import (
    norm,
    sub,
    vec,
)
from ins_node.inertial import mechanization, states
from ins_node.navigator.hooks import FRAMED, GATES, KINDS
from ins_node.navigator.hypothesis import Hypothesis, copy_words
from ins_node.navigator.supervisor import position, relative, track_check, velocity, verdicts
from ins_node.navigator.supervisor.bank import DISPUTE, NO_QUESTION, SEARCH, Bank, swap

_DUE_S = 0.3  # a few measurements in a row: no chance outlier
_TRACKED_S = 2.5  # a position this recent vouches for the filter
_FAILED_S = 1.5  # a believer that disagrees this long explains nothing
_AGAIN_S = 40.0  # a second defeat this soon shows that the first mended nothing
_TRAVELLING_MPS = 0.3  # slower, a wrong heading cannot have been the cause
_OPEN_S = (
    40.0  # after it has lost the lead, the sceptic is kept this long in case the source returns
)
_HASTE = 10.0  # evidence counts this many times more where it shows the sceptic's own error
_LEAST_SHARE, _EVEN_SHARE = (
    0.1,
    0.5,
)  # of the squared separation: the other is then within 3.2 sigmas


@kernel
def _role(hypothesis: Hypothesis, source: int) -> int:
    return hypothesis["control"]["statuses"][source]["role"]


@kernel
def _weight(hypothesis: Hypothesis, source: int) -> float:
    """An assumption yields to a sensor, and a velocity to a position."""
    return (
        0.5
        if KINDS[source] == ASSUMPTION
        else 2.0
        if _role(hypothesis, source) == POSITION
        else 1.0
    )


@kernel
def _believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    if _role(hypothesis, source) == POSITION:
        position.believe(hypothesis, source, event)
    elif FRAMED[source]:
        relative.believe(hypothesis, source, event)
    else:
        velocity.believe(hypothesis, source, event)


@kernel
def _is_due(hypothesis: Hypothesis, source: int) -> bool:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, role = control["statuses"][source], _role(hypothesis, source)
    fresh = status["disagrees"] and status["stamp_ns"] == estimator["stamp_ns"]
    if not (fresh and status["level"]["odds_s"] >= _DUE_S):
        return False
    # While positions agree with the filter, a velocity that does not is simply left out.
    vouched = held(estimator, control, POSITION, _TRACKED_S)
    if (
        role == VELOCITY
        and hypothesis["supervisor"]["track"]["verdict"][track_check.LEVEL] == track_check.SOUND
    ):
        vouched = False  # they have borne that one out too
    return role == POSITION or (role in (VELOCITY, BODY_VELOCITY) and not vouched)


@kernel
def consider(
    bank: Bank, hypotheses: Records[Hypothesis], words: Array, source: int, event: Event
) -> None:
    """After a measurement: open a dispute if it calls for one, or give the believer a new start."""
    if not _is_due(hypotheses[0], source):
        return
    leader = hypotheses[0]
    status = leader["control"]["statuses"][source]
    at = 1
    if bank["question"] == SEARCH:  # the bank is in use, so the credit alone decides
        if status["level"]["odds_s"] < status["level"]["credit_s"]:
            return
        bank["count"], bank["question"], bank["spread_rad"], at = 1, NO_QUESTION, 0.0, 0
    elif bank["question"] == DISPUTE and bank["exclusion"] == 0 and bank["source"] == source:
        if hypotheses[1]["control"]["statuses"][source]["level"]["odds_s"] < _FAILED_S:
            return
        bank["failed"] = True
    elif (
        bank["question"] == DISPUTE
        and bank["exclusion"] == 0
        and _weight(leader, source) <= _weight(leader, bank["source"])
    ):
        return
    else:
        if bank["question"] == DISPUTE:
            if (
                bank["source"] == source
                and not hypotheses[1]["control"]["statuses"][source]["disagrees"]
            ):
                return  # it has come back to the sceptic
            _close(bank, hypotheses, bank["share"])
        bank["count"], bank["question"], bank["source"], bank["exclusion"] = 2, DISPUTE, source, 0
        bank["peak_innovation"] = status["level"]["innovation_size"]
        bank["lead_s"], bank["failed"], bank["share"] = (
            status["level"]["odds_s"],
            False,
            _LEAST_SHARE,
        )
        bank["travelling"] = (
            norm(mechanization.get_ecef(leader["estimator"]["strapdown"])[1]) > _TRAVELLING_MPS
        )
    if at:
        copy_words(words[1], words[0])
        status["probation_s"] = math.inf
    _believe(hypotheses[at], source, event)
    if not at and _role(leader, source) == POSITION:
        position.disprove_heading(leader)


@kernel
def _discord(hypothesis: Hypothesis, apart_from: int) -> float:
    """The weight of the sensors that disagree with a hypothesis."""
    total = 0.0
    for source in in_use(hypothesis["control"]):
        status = hypothesis["control"]["statuses"][source]
        heard_s = seconds_since(hypothesis["estimator"], status["stamp_ns"])
        if (
            KINDS[source] == SENSOR
            and source != apart_from
            and status["disagrees"]
            and heard_s < _TRACKED_S
        ):
            total += _weight(hypothesis, source)
    return total


@kernel
def _velocities_differ(one: Estimator, other: Estimator) -> bool:
    apart_e = sub(
        mechanization.get_ecef(one["strapdown"])[1], mechanization.get_ecef(other["strapdown"])[1]
    )
    sigma_mps = math.hypot(
        horizontal_sigma(one, states.VELOCITY), horizontal_sigma(other, states.VELOCITY)
    )
    return norm(apart_e) > 4.0 * sigma_mps


@kernel
def _close(bank: Bank, hypotheses: Records[Hypothesis], share: float) -> None:
    """Keep the leader, with this share of the other's answer as a lasting doubt."""
    leader, other = hypotheses[0]["estimator"], hypotheses[1]["estimator"]
    apart_e = sub(
        mechanization.get_ecef(other["strapdown"])[0],
        mechanization.get_ecef(leader["strapdown"])[0],
    )
    placer = _role(hypotheses[0], bank["source"]) == POSITION
    if not placer:  # a position settles the matter itself
        inflate_position(leader, hypotheses[0]["control"], apart_e, share)
    status = hypotheses[0]["control"]["statuses"][bank["source"]]
    status["level"]["odds_s"] = 0.0
    if status["probation_s"] == math.inf:
        status["probation_s"] = status["term_s"] = 0.0 if placer else _FAILED_S
    bank["count"], bank["question"] = 1, NO_QUESTION


@kernel
def review(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    """Once an epoch, while a dispute is open."""
    source, leading = bank["source"], bank["exclusion"] == 0
    exclusion, inclusion = hypotheses[bank["exclusion"]], hypotheses[1 - bank["exclusion"]]
    doubted, believed = (
        exclusion["control"]["statuses"][source],
        inclusion["control"]["statuses"][source],
    )
    agrees = not doubted["disagrees"] and doubted["test_ratio"] <= verdicts.AGREEING
    apart = norm(sub(vec(doubted["innovation"]), vec(believed["innovation"])))
    alike = apart < 0.5 * GATES[source] * max(doubted["level"]["sigma"], 0.01)
    residual = math.hypot(doubted["innovation"][0], doubted["innovation"][1])
    bank["peak_innovation"] = max(bank["peak_innovation"], residual)
    returned = agrees and residual < 0.7 * bank["peak_innovation"]  # and not just by a grown sigma
    if returned and believed["disagrees"] and (leading or believed["level"]["odds_s"] >= _DUE_S):
        # The source has come back.
        if not leading:
            swap(hypotheses, words, 1)
            _carry_record(hypotheses[0], hypotheses[1], source)
        _close(bank, hypotheses, 0.0)
        return
    silent = seconds_since(exclusion["estimator"], doubted["stamp_ns"]) > 2.0 * _TRACKED_S
    if silent or (agrees and (alike or not leading)):
        _close(bank, hypotheses, bank["share"])
        return

    against = _discord(inclusion, source)
    rate = 1.0 + (_discord(exclusion, source) - against) / _weight(exclusion, source)
    # A source that has leapt still moves as the sceptic expects. Else the sceptic has gone astray.
    astray = doubted["test_ratio"] < 0.4 or _velocities_differ(
        exclusion["estimator"], inclusion["estimator"]
    )
    if against == 0.0 and not believed["disagrees"] and astray and doubted["role"] == POSITION:
        rate *= _HASTE
    if doubted["role"] == POSITION and verdicts.scatters(doubted):
        rate = min(rate, 0.0)  # its noise is being learnt, and the believer is chasing that
    credit_s = doubted["level"]["credit_s"]
    bank["lead_s"] = max(bank["lead_s"] + rate * EPOCH_S, -_OPEN_S)
    if leading:
        bank["share"] = min(max(_EVEN_SHARE * bank["lead_s"] / credit_s, _LEAST_SHARE), _EVEN_SHARE)
        if bank["lead_s"] >= credit_s:
            _promote(bank, hypotheses, words)
    elif bank["lead_s"] > _OPEN_S:
        _close(bank, hypotheses, bank["share"])


@kernel
def _carry_record(to: Hypothesis, former: Hypothesis, source: int) -> None:
    """The record tells what was done in the solution that was published."""
    one, other = to["control"]["statuses"][source], former["control"]["statuses"][source]
    one["level"]["longest_odds_s"] = max(
        one["level"]["longest_odds_s"], other["level"]["longest_odds_s"]
    )
    for i in range(len(one["counts"])):
        one["counts"][i] = other["counts"][i]
    one["counted_as"] = other["counted_as"]


@kernel
def _promote(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    source = bank["source"]
    swap(hypotheses, words, 1)
    _carry_record(hypotheses[0], hypotheses[1], source)
    estimator, control = hypotheses[0]["estimator"], hypotheses[0]["control"]
    verdicts.count_as(control["statuses"][source], source, RESET)
    bank["exclusion"], bank["lead_s"], bank["share"] = 1, 0.0, 0.5 * _EVEN_SHARE
    if _role(hypotheses[0], source) == POSITION:
        bank["share"] = 0.0  # positions have now confirmed it
        again = seconds_since(estimator, control["conceded_ns"]) < _AGAIN_S
        if bank["travelling"]:
            control["conceded_ns"] = estimator["stamp_ns"]
            if again or bank["failed"]:
                _close(bank, hypotheses, 0.0)
                position.disprove_heading(hypotheses[0])

"""The hypotheses that run side by side, weighed by their likelihood. The first is the leader.

See docs/theory.md, "The bank of hypotheses".
"""

from __future__ import annotations

import math
from typing import TypedDict

import numpy as np

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.control_status import BODY_VELOCITY, NO_HEADING, RESET, Channel, in_use
from ins_node.filter.estimator import Estimator, is_carried, local_axes, q_eb, seconds_since
from ins_node.fusion import innovations, source_errors
from ins_node.fusion.fault_priors import ONSET, RECOVERS, SWITCH, TRIAL_S
from ins_node.fusion.hypothesis import Hypothesis, copy_words
from ins_node.geometry.vector import conjugate, dot, multiply, scale, sub, wrap
from ins_node.inertial import mechanization, states

SIZE = 10  # the headings of a search, and two more
_SAME_RAD = math.radians(5.0)  # two headings this close will converge


class Bank(TypedDict):
    stamp_ns: int
    count: int
    searching: bool  # some of them differ in their heading
    spread_rad: float  # of those headings about the leader's
    # For a smoother, of the last epoch that it kept: see `steps`
    step_ns: int
    step_modes: int


@kernel
def copy_bank(to: Bank, to_words: Array, bank: Bank, words: Array) -> None:
    to["stamp_ns"], to["count"] = bank["stamp_ns"], bank["count"]
    to["searching"], to["spread_rad"] = bank["searching"], bank["spread_rad"]
    for i in range(bank["count"]):
        copy_words(to_words[i], words[i])


@kernel
def behind(hypotheses: Records[Hypothesis], i: int) -> float:
    """The log-odds against one, beside the leader."""
    return float(
        hypotheses[i]["memory"]["weight"]["cost"] - hypotheses[0]["memory"]["weight"]["cost"]
    )


@kernel
def odds(hypotheses: Records[Hypothesis], i: int) -> float:
    """Beside the leader's. They are zero where it is as unlikely as a fault yet to show."""
    return max(math.exp(min(-behind(hypotheses, i), ONSET)) - math.exp(-ONSET), 0.0)


@kernel
def apart_rad(one: Estimator, other: Estimator) -> float:
    w, x, y, z = multiply(q_eb(one), conjugate(q_eb(other)))
    return wrap(2.0 * math.atan2(dot((x, y, z), local_axes(one)[2]), w))


@kernel
def channel_of(hypothesis: Hypothesis, source: int, vertical: bool) -> Channel:
    status = hypothesis["control"]["statuses"][source]
    return status["vertical"] if vertical else status["level"]


@kernel
def spawn(
    bank: Bank, hypotheses: Records[Hypothesis], words: Array, parent: int, cost: float
) -> int:
    """Returns the place of the copy, which a full bank takes from the least likely."""
    at = int(bank["count"])
    if at < SIZE:
        bank["count"] += 1
    else:
        at = 1
        for i in range(2, SIZE):
            at = i if behind(hypotheses, i) > behind(hypotheses, at) else at
    copy_words(words[at], words[parent])
    weight = hypotheses[at]["memory"]["weight"]
    weight["cost"], weight["handicap"], weight["reset_to"] = weight["cost"] + cost, 0.0, 0
    weight["disproves"], weight["stepped_ns"] = False, 0
    return at


@kernel
def exclusions(hypothesis: Hypothesis) -> int:
    """The sources that it takes to be faulty, as bits."""
    bits = 0
    for source in in_use(hypothesis["control"]):
        status = hypothesis["control"]["statuses"][source]
        bits |= int(status["level"]["faulty"] or status["vertical"]["faulty"]) << source
    return bits


@kernel
def score(bank: Bank, hypotheses: Records[Hypothesis], source: int) -> None:
    """Charge every hypothesis for a measurement, whether it has used it or not.

    A faulty source may say anything, so one that is left out costs what it would at best.
    Hypotheses with other exclusions differ in their covariance by design, so between those only a
    clear disagreement counts. That also holds while each has its own idea of the noise.
    """
    status = hypotheses[0]["control"]["statuses"][source]
    settled = status["noise"]["outliers"] <= 1.0 and not source_errors.is_new(status)
    count, bits = bank["count"], np.zeros(SIZE, np.int64)
    for i in range(count):
        uninformed = status["role"] == BODY_VELOCITY and is_carried(hypotheses[i]["estimator"])
        bits[i] = 2 * exclusions(hypotheses[i]) + uninformed
    for vertical in (False, True):
        costs = np.zeros(SIZE)
        for i in range(count):
            channel = channel_of(hypotheses[i], source, vertical)
            if not channel["scored"]:
                continue
            # Not the best fit of each measurement, which would charge a group for its number.
            likeliest, least = i, math.inf
            for k in range(count if settled else 0):
                alike = channel_of(hypotheses[k], source, vertical)["scored"] and bits[k] == bits[i]
                if alike and behind(hypotheses, k) < least:
                    likeliest, least = k, behind(hypotheses, k)
            fit = channel_of(hypotheses[likeliest], source, vertical)["cost_if_faulty"]
            costs[i] = channel["cost"] - fit
        for i in range(count):
            hypotheses[i]["memory"]["weight"]["cost"] += costs[i]
            channel_of(hypotheses[i], source, vertical)["scored"] = False


@kernel
def _promote(hypotheses: Records[Hypothesis], words: Array, at: int) -> None:
    """The counts go on, since they tell what was done in the solution that was published."""
    control, weight = hypotheses[at]["control"], hypotheses[at]["memory"]["weight"]
    for source in in_use(hypotheses[0]["control"]):
        status, former = control["statuses"][source], hypotheses[0]["control"]["statuses"][source]
        status["level"]["longest_s"] = former["level"]["longest_s"]
        status["vertical"]["longest_s"] = former["vertical"]["longest_s"]
        status["counted_as"] = former["counted_as"]
        for i in range(len(status["counts"])):
            status["counts"][i] = former["counts"][i]
    if weight["reset_to"]:
        source = weight["reset_to"] - 1
        innovations.count_as(control["statuses"][source], source, RESET)
    weight["handicap"], weight["reset_to"] = 0.0, 0
    for to, source in ((SIZE, 0), (0, at), (at, SIZE)):  # through the spare slot
        copy_words(words[to], words[source])
    hypotheses[0]["estimator"]["corrected"] = True


@kernel
def is_on_trial(hypothesis: Hypothesis) -> bool:
    """Whether it has lately taken the biases to have stepped."""
    stepped_ns = hypothesis["memory"]["weight"]["stepped_ns"]
    return bool(stepped_ns and seconds_since(hypothesis["estimator"], stepped_ns) < TRIAL_S)


@kernel
def _stage(channel: Channel) -> int:
    """Of a fault: none, setting in, ending, or going on."""
    return (
        int(channel["evidence"] > 0.0)
        + int(channel["faulty"])
        + int(channel["faulty"] and channel["evidence"] >= ONSET)
    )


@kernel
def _are_alike(bank: Bank, one: Hypothesis, other: Hypothesis) -> bool:
    """Whether they exclude the same sources, and no measurement is telling them apart."""
    if bank["searching"] and abs(apart_rad(one["estimator"], other["estimator"])) > _SAME_RAD:
        return False
    if is_on_trial(one) != is_on_trial(other):
        return False
    if is_carried(one["estimator"]) != is_carried(other["estimator"]):
        return False
    for source in in_use(one["control"]):
        if not RECOVERS[one["control"]["statuses"][source]["role"]]:
            continue
        for vertical in (False, True):
            own, its = channel_of(one, source, vertical), channel_of(other, source, vertical)
            if _stage(own) != _stage(its):
                return False
    return not (one["memory"]["adopts"] or other["memory"]["adopts"])


@kernel
def _merge(one: Hypothesis, other: Hypothesis, share: float) -> None:
    """Keep the first, with this share of their squared separation in its covariance."""
    estimator, control = one["estimator"], one["control"]
    apart_e = sub(
        mechanization.get_ecef(other["estimator"]["strapdown"])[0],
        mechanization.get_ecef(estimator["strapdown"])[0],
    )
    source_errors.inflate_position(estimator, control, scale(apart_e, math.sqrt(share)), 0, 0.0)
    if control["heading_source"] != NO_HEADING:
        variance = share * apart_rad(estimator, other["estimator"]) ** 2
        states.add_along(
            estimator["covariance"], states.ATTITUDE, local_axes(estimator)[2], variance
        )


@kernel
def _is_hopeless(hypotheses: Records[Hypothesis], i: int) -> bool:
    """So is an inclusion filter whose source has left it, for good or for the leader."""
    weight = hypotheses[i]["memory"]["weight"]
    if weight["reset_to"]:
        own = channel_of(hypotheses[i], weight["reset_to"] - 1, False)
        returned = not channel_of(hypotheses[0], weight["reset_to"] - 1, False)["evidence"]
        if own["faulty"] or (own["evidence"] and returned):
            return True
    return not behind(hypotheses, i) < ONSET + weight["handicap"]


@kernel
def prune(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    """Let the likeliest lead, drop the hopeless, and merge those that are alike."""
    best, least = 0, -SWITCH
    for i in range(1, bank["count"]):
        if behind(hypotheses, i) < least and not _is_hopeless(hypotheses, i):
            best, least = i, behind(hypotheses, i)
    if best:
        _promote(hypotheses, words, best)
    kept = 1
    for i in range(1, bank["count"]):
        if _is_hopeless(hypotheses, i):
            continue
        like = 0
        while like < kept and not _are_alike(bank, hypotheses[like], hypotheses[i]):
            like += 1
        if like == 0 and not (bank["searching"] or hypotheses[i]["memory"]["weight"]["stepped_ns"]):
            _merge(hypotheses[0], hypotheses[i], odds(hypotheses, i) / (1.0 + odds(hypotheses, i)))
        elif like == kept or (like and behind(hypotheses, i) < behind(hypotheses, like)):
            copy_words(words[like], words[i])
            kept = max(kept, like + 1)
    bank["count"] = kept

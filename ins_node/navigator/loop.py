"""The compiled loop: each sample is integrated, what is due is fused, and a row is written."""

from __future__ import annotations

import math

from ins_node._compiled import entry, kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.contract import Event
from ins_node.aids.control_status import EPOCH_NS, POSITION
from ins_node.filter import propagation, transition_record
from ins_node.filter.estimator import Estimator
from ins_node.fusion import decide, hooks
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import norm, vec
from ins_node.hypotheses import branching, heading_search
from ins_node.hypotheses.bank import Bank, copy_bank, score
from ins_node.inertial import mechanization
from ins_node.inertial.states import VELOCITY
from ins_node.intake.samples import Sample
from ins_node.navigator import steps
from ins_node.navigator.output import odom, writing
from ins_node.navigator.output.solution import Solution

RUNNING, AT_POLE, DIVERGED, UNSETTLED = range(4)
_FASTEST_MPS, _HIGHEST_M = 2e4, 1e6  # beyond any vehicle, and where the Earth model ends


@kernel
def _trouble(estimator: Estimator) -> int:
    if mechanization.near_pole(estimator["strapdown"]):
        return AT_POLE
    r_e, v_e, _ = mechanization.get_ecef(estimator["strapdown"])
    sane = norm(v_e) < _FASTEST_MPS and abs(norm(r_e) - wgs84.A) < _HIGHEST_M
    return (
        RUNNING if sane and math.isfinite(estimator["covariance"][VELOCITY, VELOCITY]) else DIVERGED
    )


@kernel
def _rewind(banks: Records[Bank], words: Array, before_ns: int) -> None:
    """Go back to the newest snapshot before a time, and forget all later ones."""
    newest = 0
    for slot in range(1, len(banks)):
        if banks[slot]["stamp_ns"] >= before_ns:
            banks[slot]["count"] = 0
        elif banks[slot]["count"] and (
            newest == 0 or banks[slot]["stamp_ns"] > banks[newest]["stamp_ns"]
        ):
            newest = slot
    copy_bank(banks[0], words[0], banks[newest], words[newest])


@kernel
def _save(banks: Records[Bank], hypotheses: Records[Hypothesis], words: Array) -> None:
    """Keep a snapshot in a free slot, or in place of the oldest."""
    chosen = 1
    for slot in range(1, len(banks)):
        if banks[slot]["count"] == 0:
            chosen = slot
            break
        if banks[slot]["stamp_ns"] < banks[chosen]["stamp_ns"]:
            chosen = slot
    copy_bank(banks[chosen], words[chosen], banks[0], words[0])
    if hypotheses[0]["estimator"]["keeps_record"]:
        for i in range(banks[0]["count"]):
            transition_record.restart(hypotheses[i]["estimator"], i)


@kernel
def _first_after(rows: Records[Sample] | Records[Event], stamp_ns: int) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        if rows[middle]["stamp_ns"] > stamp_ns:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _consider(
    bank: Bank, hypotheses: Records[Hypothesis], words: Array, source: int, event: Event
) -> None:
    for i in range(bank["count"]):
        decide.consider(hypotheses[i], source, event)
    for each in (source, hooks.FOLLOWERS[source]):
        if each >= 0:
            if bank["count"] > 1:
                score(bank, hypotheses, each)
            branching.consider(bank, hypotheses, words, each, event)


@kernel
def _end_epoch(
    bank: Bank, hypotheses: Records[Hypothesis], words: Array, blank: Event, aiding: bool
) -> None:
    for i in range(bank["count"]):
        propagation.propagate(hypotheses[i]["estimator"])
    if not aiding:
        return
    for source in hooks.AT_EPOCH:
        _consider(bank, hypotheses, words, source, blank)
    for i in range(bank["count"]):
        decide.review(hypotheses[i])
    branching.review(bank, hypotheses, words)
    heading_search.tick(bank, hypotheses, words)


@entry
def run(
    banks: Records[Bank],
    hypotheses: Records[Hypothesis],
    words: Array,
    outputs: Records[writing.Output],
    samples: Records[Sample],
    first_new: int,
    sample_count: int,
    events: Records[Event],
    event_count: int,
    rewind_ns: int,
    settled_ns: int,
    aiding: bool,
    rows: Records[Solution],
) -> tuple[int, int, int, bool]:
    """Returns rows written, what stopped it, losses of position, and whether it has a heading.

    Slot 0 of `banks` and `words` is the present, with `hypotheses` a view of it; the others are
    snapshots. Samples before `first_new` are integrated again only after a rewind. It stops for
    the initializer at a position, if the leader has come to need that after `settled_ns`.
    """
    bank, output, leader, written = banks[0], outputs[0], hypotheses[0], 0
    blank = events[len(events) - 1]  # a timeline leaves its last row zero
    samples, events, published = samples[:sample_count], events[:event_count], output["published"]
    published["stale"] = published["stale"] or first_new == 0 or rewind_ns <= bank["stamp_ns"]
    heard_ns = leader["control"]["heard_ns"][POSITION]
    if first_new == 0:  # the initial state holds at this sample
        gyro, accel = vec(samples[0]["gyro"]), vec(samples[0]["accel"])
        propagation.begin(leader["estimator"], samples[0]["stamp_ns"], gyro, accel)
        bank["stamp_ns"], bank["count"] = samples[0]["stamp_ns"], 1
        if mechanization.near_pole(leader["estimator"]["strapdown"]):
            return 0, AT_POLE, 0, False
        odom.absorb_corrections(output["odom"], leader)
        writing.write_row(rows[0], output, bank, hypotheses)
        _save(banks, hypotheses, words)
        written = 1
    elif rewind_ns <= bank["stamp_ns"]:
        _rewind(banks, words, rewind_ns)
        leader["estimator"]["corrected"] = True
    due, trouble = _first_after(events, bank["stamp_ns"]), RUNNING

    for k in range(_first_after(samples, bank["stamp_ns"]), len(samples)):
        sample = samples[k]
        stamp_ns, gyro, accel = sample["stamp_ns"], vec(sample["gyro"]), vec(sample["accel"])
        blind, invented, clipped = sample["blind"], sample["invented"], sample["clipped"]
        if k >= first_new and leader["estimator"]["corrected"]:
            odom.absorb_corrections(output["odom"], leader)
        for i in range(bank["count"]):
            if blind:
                decide.coast(hypotheses[i], stamp_ns)
            else:
                decide.step(hypotheses[i], stamp_ns, gyro, accel, invented, clipped)
        epoch = invented or stamp_ns // EPOCH_NS != bank["stamp_ns"] // EPOCH_NS
        interval_ns, bank["stamp_ns"] = stamp_ns - bank["stamp_ns"], stamp_ns
        updating = epoch or (due < len(events) and events[due]["stamp_ns"] <= stamp_ns)
        if k >= first_new and updating:
            odom.follow_motion(output["odom"], leader)
        while due < len(events) and events[due]["stamp_ns"] <= stamp_ns:
            _consider(bank, hypotheses, words[0], events[due]["source"], events[due])
            due += 1
        if epoch:
            _end_epoch(bank, hypotheses, words[0], blank, aiding)
            saves = aiding
            if leader["estimator"]["keeps_record"]:
                saves = steps.ends_step(bank, leader["control"], events, due, interval_ns)
            if saves:
                _save(banks, hypotheses, words)
        trouble = _trouble(leader["estimator"])
        if trouble != RUNNING:
            break
        if k >= first_new:
            published["stale"] = published["stale"] or updating
            if leader["estimator"]["corrected"]:
                odom.absorb_corrections(output["odom"], leader)
            writing.write_row(rows[written], output, bank, hypotheses)
            written += 0 if invented else 1
            control = leader["control"]
            before_ns, heard_ns = heard_ns, control["heard_ns"][POSITION]
            heard = heard_ns > before_ns or stamp_ns - heard_ns < EPOCH_NS  # it may have come late
            if control["unsettled_ns"] > settled_ns and heard and not (invented or blind):
                trouble = UNSETTLED
                break
    losses = 0
    for k in range(written):
        losses += 0 if output["lost"] or rows[k]["position_known"] else 1
        output["lost"] = not rows[k]["position_known"]
    return written, trouble, losses, bool(written and rows[written - 1]["heading_source"])

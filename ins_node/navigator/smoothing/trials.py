"""Short runs over the beginning of a leg, which settle what the first run had to guess."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ins_node._types import Array
from ins_node.aids.control_status import BY_THE_GYROS, REJECTED, RESET
from ins_node.filter import relocation
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.navigator.smoothing import starts
from ins_node.navigator.smoothing.forward_pass import PLACERS
from ins_node.navigator.smoothing.runs import Leg, Runs
from ins_node.navigator.smoothing.spool import Stretch

# A rough start is too far off for a linear filter. A trial that goes on this long once the heading
# is found gives a better one. By as long after the first position, a false rest has shown.
_TRIAL_NS = 60_000_000_000
_REFINEMENTS = 2  # the first is still linearised at the rough start
_OTHER_HEADINGS_RAD = 0.5 * math.pi, -0.5 * math.pi, math.pi
_DECISIVE = 10.0  # in log-likelihood


class _Fit(NamedTuple):
    """How well a start explains the measurements of a trial."""

    start: Hypothesis
    rejections: int  # of positions, resets included
    log_likelihood: float

    def is_likelier_than(self, other: _Fit) -> bool:
        return self.log_likelihood > other.log_likelihood + _DECISIVE

    def beats(self, other: _Fit) -> bool:
        """The likelihood caps what an outlier costs, so rejections count first."""
        tied = self.rejections == other.rejections
        return self.is_likelier_than(other) if tied else self.rejections < other.rejections


def settled(counted: Runs) -> tuple[Hypothesis, starts.Rest | None]:
    """The best start that trials find, and the rest that comes before it."""
    # Trials do none of the work that is counted, but whoever waits must hear of their time.
    runs = replace(counted, progress=lambda count: counted.progress(0))
    leg, forward_pass, rest = runs.leg, runs.leg.forward_pass, runs.leg.rest
    start = starts.mended(leg.start, forward_pass, leg.learnt, runs.config.sensor)
    if forward_pass.facing is not None:
        if leg.rough:
            trial = _until(leg, forward_pass.facing)
            start = _best_heading(runs, start, trial, _refined(runs, start, trial)).start
        elif forward_pass.placed is not None and forward_pass.bridges(leg.start_ns):
            cruise = _cruise_taken_for_rest(runs, start, _until(leg, forward_pass.placed))
            if cruise is not None:
                start, rest = cruise, None
    return start, rest


def _until(leg: Leg, row: Array) -> Stretch:
    return leg.samples.between(leg.start_ns - 1, int(row["stamp_ns"]) + _TRIAL_NS)


def _fit(runs: Runs, start: Hypothesis, trial: Stretch) -> _Fit:
    last = runs.forward(start, trial)
    statuses = last["control"]["statuses"]
    rejections = sum(int(statuses[each]["counts"][[REJECTED, RESET]].sum()) for each in PLACERS)
    return _Fit(start, rejections, float(last["estimator"]["log_likelihood"]))


def _refined(runs: Runs, rough: Hypothesis, trial: Stretch) -> Hypothesis:
    start = rough
    for _ in range(_REFINEMENTS):
        for first in deque(runs.there_and_back(start, trial), 1):
            start = starts.refined(rough, first.epochs[0])
    return start


def _best_heading(runs: Runs, rough: Hypothesis, trial: Stretch, refined: Hypothesis) -> _Fit:
    """The first run carried its heading back with gyro biases that may hold a rate of turn."""
    best = _fit(runs, refined, trial)
    for turn_rad in _OTHER_HEADINGS_RAD:
        if not best.rejections:
            break
        turned = starts.copied(rough)
        relocation.turn(turned["estimator"], turn_rad)
        if (other := _fit(runs, _refined(runs, turned, trial), trial)).rejections < best.rejections:
            best = other
    return best


def _cruise_taken_for_rest(runs: Runs, start: Hypothesis, trial: Stretch) -> Hypothesis | None:
    """Positions contradict a false rest, unless they come so late that drift could explain them."""
    forward_pass = runs.leg.forward_pass
    if runs.leg.start["control"]["heading_source"] in BY_THE_GYROS:
        return None
    resting = _fit(runs, start, trial)
    if not resting.rejections and not forward_pass.is_placed_late:
        return None
    rough = starts.under_way(start, forward_pass, runs.config.sensor)
    moving = _refined(runs, rough, trial)
    if not starts.is_cruising(moving, start):
        return None
    best = _best_heading(runs, rough, trial, moving)
    return best.start if starts.is_cruising(best.start, start) and best.beats(resting) else None

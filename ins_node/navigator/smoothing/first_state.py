"""The state at a leg's first sample by the initializer, where the first run had to guess it."""

from __future__ import annotations

import math

import numpy as np

from ins_node.aids.control_status import NEVER_NS, NO_HEADING
from ins_node.fusion.hypothesis import Hypothesis, copied
from ins_node.inertial.rest import Span
from ins_node.initialize import fit
from ins_node.initialize.guesses import any_heading
from ins_node.initialize.handover import Handover, heading_source
from ins_node.initialize.iteration import Fit
from ins_node.initialize.problem import Problem, roles_of
from ins_node.initialize.trajectory import SPEED
from ins_node.initialize.window import new_window
from ins_node.navigator.smoothing.runs import Runs
from ins_node.navigator.smoothing.spool import Stretch, joined
from ins_node.navigator.startup.bins import Bins

_ROWS_AT_ONCE = 16384
_AFTER_NS = 30_000_000_000  # of the first position and heading: enough to show the biases
_LONGEST_NS = 240_000_000_000  # later measurements say next to nothing of a cheap IMU's start
_LINEAR_RAD = math.radians(30.0)  # a heading that is less sure is left to the bank
# The NIS of a velocity of zero, over which a rest was a cruise. Chance gives more once in a
# thousand times, and once in twenty for a rest that ended early and so proves less.
_MOVING, _MOVING_IF_BRIEF = 16.3, 7.8
_COUNTED_TWICE = 0.04  # the share of what the fit has found that the second run starts with


def fitted(runs: Runs) -> Hypothesis | None:
    """None where the first run's start will do, or the fit has none."""
    leg = runs.leg
    if (found := _fit(runs)) is None or not found.explains or not found.problem.places:
        return None
    v_e, covariance = found.path.v_e[0], found.covariance(0)[SPEED, SPEED]
    nis = v_e @ np.linalg.solve(covariance, v_e)
    if leg.rest and nis < (_MOVING if leg.rest.held else _MOVING_IF_BRIEF):
        return None
    handover = Handover(found, 0)
    handover.dilute(_COUNTED_TWICE)
    faces = found.heading_sigma_rad(0) < _LINEAR_RAD
    return handover.hypothesis(heading_source(found) if faces else NO_HEADING, False)


def _fit(runs: Runs) -> Fit | None:
    leg, forward_pass = runs.leg, runs.leg.forward_pass
    first_ns = leg.samples.stamp_ns(leg.samples.first)
    if leg.prior is None or forward_pass.placed is None:
        return None
    if (placed_ns := int(forward_pass.placed["stamp_ns"])) + _AFTER_NS > first_ns + _LONGEST_NS:
        return None
    until_ns = min(max(placed_ns, forward_pass.north_ns) + _AFTER_NS, first_ns + _LONGEST_NS)
    span = _binned(leg.samples.between(NEVER_NS, until_ns), runs.config.imu.sampling)
    events = list(leg.events.between(first_ns, until_ns).blocks(_ROWS_AT_ONCE))
    if not events or len(span.edges) < 3:
        return None
    start, moving = copied(leg.prior), np.full(len(span.edges), math.nan)
    leg.learnt.tell(start)
    rolls = runs.config.vehicle == "wheeled"
    sound = forward_pass.sound(joined(*events))
    problem = Problem(new_window(span, sound, moving, rolls, roles_of(start)), start)
    return fit.finished(fit.fit(problem, any_heading(None, problem.by_parts)))


def _binned(stretch: Stretch, sampling: str) -> Span:
    """Until the IMU is first blind, since no increment reaches across that."""
    bins = Bins(sampling, 1)
    for block in stretch.blocks(_ROWS_AT_ONCE):
        samples = block[: np.argmax(np.append(block["blind"], True))]
        whole = len(samples) == len(block)
        while len(samples):
            samples = bins.fill(samples)[1]
        if not whole:
            break
    return bins.watch.span(NEVER_NS)

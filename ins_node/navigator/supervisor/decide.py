"""The supervisor's door: each measurement and assumption is handled by its role."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.situation import (
    ACQUIRING,
    ARBITRARY,
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    HEADING,
    HEIGHT,
    LOST,
    MOVING,
    NEVER_NS,
    NO_HEADING,
    ORDER,
    POSITION,
    REST,
    TILT,
    UNKNOWN,
    VELOCITY,
    WAITING,
    Situation,
    ever_held,
)
from ins_node.inertial import update
from ins_node.inertial.estimator import (
    Estimator,
)
from ins_node.navigator import hooks
from ins_node.navigator.hooks import FOLLOWERS, KINDS, ROLES
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import heading, height, modes, position, velocity, verdicts

_observe = hooks.observer()


def begin(situation: Situation, heading_source: int, at_rest: bool) -> None:
    """Set the modes with which navigation starts."""
    situation["position"], situation["heading"], situation["motion"] = UNKNOWN, ARBITRARY, MOVING
    situation["heading_source"] = heading_source
    if heading_source != NO_HEADING:
        modes.happen(situation, modes.FOUND)
    if at_rest:
        modes.happen(situation, modes.STOPPED)
    situation["heard_ns"][:] = situation["held_ns"][:] = NEVER_NS
    situation["placed_ns"] = situation["locked_out_ns"] = situation["lost_ns"] = NEVER_NS
    for source in range(len(KINDS)):
        standing = situation["standings"][source]
        standing["mode"], standing["stamp_ns"] = WAITING, NEVER_NS


@kernel
def _applies(estimator: Estimator, situation: Situation, source: int) -> bool:
    role, mode = ROLES[source], situation["position"]
    if role == VELOCITY:  # it means nothing until a position has tied the solution to the Earth
        return ever_held(situation, POSITION) and mode != LOST
    if role == BODY_VELOCITY and KINDS[source] == ASSUMPTION:
        return situation["motion"] != AT_REST and mode not in (LOST, ACQUIRING)
    return not (role == HEIGHT and estimator["strapdown"]["hold_altitude"])


@kernel
def consider(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Handle one source, and then the assumption that follows it."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    if ROLES[source] == TILT and situation["position"] != LOST:
        position.give_up_if_unbounded(hypothesis, source, event)
        return
    following = False
    while source >= 0 and _applies(estimator, situation, source):
        role, goes_on = ROLES[source], True
        update.begin(estimator)
        if not (following or hooks.prepare(hypothesis, source, event)):
            if role == REST:
                velocity.leave_rest(estimator, situation)
            return
        _observe(hypothesis, source, event)
        if role == REST:
            goes_on = velocity.take_rest(hypothesis, source)
        elif estimator["rows"]["count"] == 0:
            return
        elif KINDS[source] == ORDER:
            position.obey(hypothesis, source, event)
        elif role == POSITION:
            position.take(hypothesis, source, event)
        elif role == HEIGHT:
            height.take(hypothesis, source)
        elif role == VELOCITY:
            velocity.take_over_earth(hypothesis, source)
        elif role == BODY_VELOCITY:
            goes_on = velocity.take_in_body(hypothesis, source, event)
        elif role == HEADING:
            heading.take(hypothesis, source, event)
        else:
            verdicts.try_fuse(hypothesis, source)
        source, following = FOLLOWERS[source] if goes_on else -1, True


@kernel
def review(hypothesis: Hypothesis) -> None:
    """Once an epoch, after the assumptions."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    if position.review(estimator, situation):
        heading.review(estimator, situation)

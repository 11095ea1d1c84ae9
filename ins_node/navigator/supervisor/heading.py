"""Heading: from a sensor, and when to search for it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.situation import (
    ACQUIRING,
    FROM_USER,
    HEADING,
    LOST,
    NO_HEADING,
    POSITION,
    RESET,
    TRACKED,
    Situation,
    ever_held,
)
from ins_node.geometry.vector import vec
from ins_node.inertial import relocation, states, update
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    variance_along,
)
from ins_node.navigator import hooks
from ins_node.navigator.hooks import BENDS, FED, HEADINGS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import fusion, modes, verdicts

_PATIENCE_S = 30.0  # longer than it takes to pass whatever disturbs a sensor of heading
_LEAST_PATIENCE_S = 0.5  # a heading that nothing has confirmed may itself be the outlier
_UNSURE_RAD = math.radians(30.0)  # beyond this the filter is no longer linear

_observe = hooks.observer(lambda source: source.role == HEADING and not source.bends)


@kernel
def _is_needed(hypothesis: Hypothesis, source: int) -> bool:
    """Whether the solution is to turn to it, however far that is."""
    situation, standing = hypothesis["situation"], hypothesis["situation"]["standings"][source]
    if verdicts.suspended(situation, source):
        return False
    # The north of poses gives way to the Earth's, and is theirs to give wherever they put it.
    if situation["borrowed"] and (FED[source] or standing["stamp_ns"] < situation["placed_ns"]):
        return True
    # A heading from the gyros or from motion is better than any that can be bent.
    yields = situation["heading_source"] in (HEADINGS[source], FROM_USER)
    earned_s = (
        _PATIENCE_S if BENDS[source] else _LEAST_PATIENCE_S + standing["level"]["confirmed_s"]
    )
    stuck = yields and verdicts.locked_out(hypothesis, source, min(earned_s, _PATIENCE_S))
    return situation["heading_source"] == NO_HEADING or stuck


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    if estimator["rows"]["objection"] > 1.0 or not _is_needed(hypothesis, source):
        fusion.try_fuse(hypothesis, source)
        rows = estimator["rows"]
        if rows["revised_rad"] or rows["settled_rad2"]:
            turn_rad, frames = float(rows["revised_rad"]), situation["anchors"]
            relocation.revise_heading(estimator, turn_rad, rows["settled_rad2"], frames)
            fusion.allow_for_swing(estimator, situation, turn_rad)
        return
    verdicts.note(hypothesis, source, RESET, verdicts.test(hypothesis, source)[1])
    turn_rad = -estimator["rows"]["residual"][0]
    relocation.turn(estimator, turn_rad)
    relocation.set_heading_sigma(estimator, event["sigma"][0] if BENDS[source] else _UNSURE_RAD)
    if not BENDS[source]:  # fusing it ties the heading to the sensor's own errors
        update.begin(estimator)
        _observe(hypothesis, source, event)
        estimator["rows"]["count"] = 1
        update.fuse(estimator, update.weigh(estimator)[0], True, False)
    reckoned = not ever_held(situation, POSITION) and situation["position"] != LOST
    if reckoned and situation["heading_source"] == NO_HEADING:
        relocation.swing(estimator, turn_rad, vec(situation["began_e"]))
    situation["heading_source"] = HEADINGS[source]
    situation["borrowed"] = situation["borrowed"] and not FED[source]
    situation["relocations"] += 1
    modes.happen(situation, modes.FOUND)


@kernel
def review(estimator: Estimator, situation: Situation) -> None:
    """Once the velocity is known, ask for a search if there is no heading."""
    arbitrary = situation["heading_source"] == NO_HEADING
    unsure = variance_along(estimator, states.ATTITUDE, local_axes(estimator)[2]) > _UNSURE_RAD**2
    if situation["position"] in (TRACKED, ACQUIRING) and (unsure or arbitrary):
        modes.happen(situation, modes.SOUGHT)
        return
    modes.happen(situation, modes.ABANDONED if arbitrary else modes.FOUND)
    if situation["position"] == ACQUIRING:
        modes.happen(situation, modes.VELOCITY_FOUND)

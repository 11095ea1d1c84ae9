"""Heading: from a sensor, and when to search for it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.situation import (
    ACQUIRING,
    FROM_USER,
    NO_HEADING,
    RESET,
    TRACKED,
    Situation,
)
from ins_node.inertial import relocation, states
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    variance_along,
)
from ins_node.navigator.hooks import HEADINGS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import modes, verdicts

_PATIENCE_S = 30.0  # longer than it takes to pass whatever disturbs a sensor of heading
_UNSURE_RAD = math.radians(30.0)  # beyond this the filter is no longer linear


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    revised_rad = estimator["rows"]["revised_rad"]
    if revised_rad and situation["heading_source"] == HEADINGS[source]:
        relocation.turn(estimator, revised_rad)
        estimator["rows"]["residual"][0] += revised_rad
    # A heading from the gyros or from motion is better than any that can be bent.
    yields = situation["heading_source"] in (HEADINGS[source], FROM_USER)
    stuck = yields and verdicts.locked_out(hypothesis, source, _PATIENCE_S)
    needed = situation["heading_source"] == NO_HEADING or stuck
    if not needed or estimator["rows"]["objection"] > 1.0:
        verdicts.try_fuse(hypothesis, source)
        return
    verdicts.note(hypothesis, source, RESET, verdicts.test(hypothesis, source)[1])
    relocation.turn(estimator, -estimator["rows"]["residual"][0])
    relocation.set_heading_sigma(estimator, float(event["sigma"][0]))
    situation["heading_source"] = HEADINGS[source]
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

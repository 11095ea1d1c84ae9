"""Heading: from a sensor, and when to search for it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    FROM_USER,
    HEADING,
    LOST,
    NO_HEADING,
    POSITION,
    RESET,
    TRACKED,
    ControlStatus,
    ever_held,
)
from ins_node.filter import relocation, update
from ins_node.filter.estimator import (
    Estimator,
    local_axes,
    variance_along,
)
from ins_node.geometry.vector import vec
from ins_node.inertial import states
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
    control, status = hypothesis["control"], hypothesis["control"]["statuses"][source]
    if verdicts.suspended(control, source):
        return False
    # The north of poses gives way to the Earth's, and is theirs to give wherever they put it.
    if control["borrowed"] and (FED[source] or status["stamp_ns"] < control["placed_ns"]):
        return True
    # A heading from the gyros or from motion is better than any that can be bent.
    yields = control["heading_source"] in (HEADINGS[source], FROM_USER)
    earned_s = _PATIENCE_S if BENDS[source] else _LEAST_PATIENCE_S + status["level"]["confirmed_s"]
    stuck = yields and verdicts.locked_out(hypothesis, source, min(earned_s, _PATIENCE_S))
    return control["heading_source"] == NO_HEADING or stuck


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if estimator["rows"]["pregate_ratio"] > 1.0 or not _is_needed(hypothesis, source):
        fusion.try_fuse(hypothesis, source)
        rows = estimator["rows"]
        if rows["revised_rad"] or rows["settled_rad2"]:
            turn_rad, frames = float(rows["revised_rad"]), control["anchors"]
            relocation.revise_heading(estimator, turn_rad, rows["settled_rad2"], frames)
            fusion.allow_for_swing(estimator, control, turn_rad)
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
    reckoned = not ever_held(control, POSITION) and control["position"] != LOST
    if reckoned and control["heading_source"] == NO_HEADING:
        relocation.swing(estimator, turn_rad, vec(control["began_e"]))
    control["heading_source"] = HEADINGS[source]
    control["borrowed"] = control["borrowed"] and not FED[source]
    control["relocations"] += 1
    modes.happen(control, modes.FOUND)


@kernel
def review(estimator: Estimator, control: ControlStatus) -> None:
    """Once the velocity is known, ask for a search if there is no heading."""
    arbitrary = control["heading_source"] == NO_HEADING
    unsure = variance_along(estimator, states.ATTITUDE, local_axes(estimator)[2]) > _UNSURE_RAD**2
    if control["position"] in (TRACKED, ACQUIRING) and (unsure or arbitrary):
        modes.happen(control, modes.SOUGHT)
        return
    modes.happen(control, modes.ABANDONED if arbitrary else modes.FOUND)
    if control["position"] == ACQUIRING:
        modes.happen(control, modes.VELOCITY_FOUND)

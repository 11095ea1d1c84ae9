"""Heading: from a sensor, and when to search for it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    FROM_USER,
    LOST,
    NO_HEADING,
    POSITION,
    RESET,
    TRACKED,
    ControlStatus,
    ever_held,
)
from ins_node.aids.error_states import OFFSET
from ins_node.filter import priors, relocation, update
from ins_node.filter.estimator import Estimator, local_axes, variance_along
from ins_node.fusion import faults, gains, hooks, innovations, modes, resets, source_errors
from ins_node.fusion.hooks import BENDS, FED, GATES, HEADINGS, LASTING_ROWS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import ZERO, vec
from ins_node.inertial import states

_UNSURE_RAD = math.radians(30.0)  # beyond this the filter is no longer linear


@kernel
def _is_needed(hypothesis: Hypothesis, source: int) -> bool:
    """Whether the solution is to turn to it, however far that is."""
    control, status = hypothesis["control"], hypothesis["control"]["statuses"][source]
    if faults.excluded(control, source):
        return False
    # The north of poses gives way to the Earth's, and is theirs to give wherever they put it.
    if control["borrowed"] and (FED[source] or status["stamp_ns"] < control["placed_ns"]):
        return True
    return bool(control["heading_source"] == NO_HEADING)


@kernel
def may_yield(hypothesis: Hypothesis, source: int) -> bool:
    """Whether this source may be right, where it keeps disagreeing with the solution."""
    control = hypothesis["control"]
    # Positions test the heading of a vehicle that moves the way it faces.
    tested = control["position"] == TRACKED and gains.is_tied(hypothesis["estimator"], control)
    # A heading from the gyros or from motion is better than any that can be bent.
    return control["heading_source"] in (HEADINGS[source], FROM_USER) and not tested


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    adopts = hypothesis["memory"]["adopts"] == source + 1
    if estimator["rows"]["pregate_ratio"] > 1.0 or not (adopts or _is_needed(hypothesis, source)):
        gains.try_fuse(hypothesis, source)
        rows = estimator["rows"]
        if rows["revised_rad"] or rows["settled_rad2"]:
            turn_rad, frames = float(rows["revised_rad"]), control["anchors"]
            relocation.revise_heading(estimator, turn_rad, rows["settled_rad2"], frames)
            gains.allow_for_swing(estimator, control, turn_rad)
        return
    status, hypothesis["memory"]["adopts"] = control["statuses"][source], 0
    innovations.note(
        hypothesis, source, RESET, math.sqrt(update.weigh(estimator)[1]) / GATES[source]
    )
    turn_rad = source_errors.lasting(estimator, status)[0] - estimator["rows"]["residual"][0]
    source_errors.forget(estimator, status, LASTING_ROWS[source])
    for at in range(states.CORE, estimator["size"]):
        if (
            hypothesis["memory"]["slots"][at] == 1 << OFFSET
            and estimator["rows"]["jacobian"][0, at]
        ):
            turn_rad += estimator["estimate"][at] - estimator["prior_mean"][at]
            priors.restore(estimator, at, False)
    resets.turn_to(hypothesis, turn_rad, event["sigma"][0] if BENDS[source] else _UNSURE_RAD)
    if not BENDS[source]:  # fusing it ties the heading to the sensor's own errors
        update.begin(estimator)
        hooks.observe(hypothesis, source, event)
        source_errors.add_to_rows(estimator, status, source)
        estimator["rows"]["count"] = 1
        update.fuse(estimator, update.weigh(estimator)[0], True, False, ZERO)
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
        control["sought_ns"] = estimator["stamp_ns"]
        return
    modes.happen(control, modes.ABANDONED if arbitrary else modes.FOUND)
    if control["position"] == ACQUIRING:
        modes.happen(control, modes.VELOCITY_FOUND)

"""Heading from positions and motion, from any initial error.

The filter is linear only near the truth, so copies of it run side by side, each facing another way.
A heading that the user gave gets such rivals too, at long odds, since it may be stale.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.control_status import (
    ACQUIRING,
    AT_REST,
    FROM_MOTION,
    FROM_USER,
    HEADING,
    HEIGHT,
    LOST,
    NO_HEADING,
    SEARCHING,
    TRACKED,
    in_use,
)
from ins_node.filter import relocation, update
from ins_node.filter.estimator import (
    horizontal_sigma,
    local_axes,
    q_eb,
    seconds_since,
    variance_along,
)
from ins_node.fusion import gains, modes, resets
from ins_node.fusion.fault_priors import BACKWARDS, ONSET, PROVEN_S
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import axes, dot, vec, wrap
from ins_node.geometry.wgs84 import STANDARD_GRAVITY as GRAVITY
from ins_node.hypotheses.bank import Bank, apart_rad, odds, prune, spawn
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, VELOCITY, add_along

_HEADINGS = 8  # so that one starts within 23 degrees of the truth, where the filter is linear
_SPACING_RAD = math.tau / _HEADINGS
_FOUND_RAD = math.radians(12.0)  # two sigmas are then within the linear range
_COURSE_MPS = 1.0  # slower, the direction of travel says little
_SLACK = 1.5  # they fall this much further behind before they are dropped, as none comes back


@kernel
def _face(hypothesis: Hypothesis, clockwise_rad: float, from_earth: bool) -> None:
    """Unless it is known `from_earth`, the velocity turns with the vehicle."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    sigma_mps = horizontal_sigma(estimator, VELOCITY)
    control["heading_source"] = NO_HEADING
    control["relocations"] += 1
    modes.happen(control, modes.VELOCITY_FOUND)
    modes.happen(control, modes.SOUGHT)
    if from_earth:  # the tilt has had to make up for an acceleration that pointed the wrong way
        (north, east, _), accel_e = local_axes(estimator), vec(estimator["slow_accel_e"])
        feigned_rad2 = 2.0 * (dot(accel_e, north) ** 2 + dot(accel_e, east) ** 2) / GRAVITY**2
        for axis_e in (north, east):
            lacking = feigned_rad2 - variance_along(estimator, ATTITUDE, axis_e)
            add_along(estimator["covariance"], ATTITUDE, axis_e, max(lacking, 0.0))
    resets.turn_to(hypothesis, clockwise_rad, 0.5 * _SPACING_RAD)
    if from_earth:
        update.reset_velocity(estimator, v_e, sigma_mps)
        relocation.tie_to_delay(estimator, control["delay_at"])


@kernel
def _begin(bank: Bank, hypotheses: Records[Hypothesis], words: Array, given: bool) -> None:
    """The leader is one of the headings, unless its own was `given`."""
    estimator, control = hypotheses[0]["estimator"], hypotheses[0]["control"]
    v_e, forward = mechanization.get_ecef(estimator["strapdown"])[1], axes(q_eb(estimator))[0]
    north, east, _ = local_axes(estimator)
    clear_mps = 3.0 * horizontal_sigma(estimator, VELOCITY) + _COURSE_MPS
    travelling = math.hypot(dot(v_e, north), dot(v_e, east)) > clear_mps
    from_earth, first_rad, cost = control["position"] == ACQUIRING, 0.0, 0.0
    if given:
        from_earth = travelling and not gains.is_tied(estimator, control)
        first_rad, cost = 0.5 * _SPACING_RAD, ONSET
    elif from_earth and travelling:
        course_rad = math.atan2(dot(v_e, east), dot(v_e, north))
        first_rad, cost = (
            course_rad - math.atan2(dot(forward, east), dot(forward, north)),
            BACKWARDS,
        )
    control["heading_tested"], bank["count"], bank["searching"] = True, 1, True
    for i in range(_HEADINGS - 1, -1, -1):
        hypothesis = hypotheses[spawn(bank, hypotheses, words, 0, cost) if i or given else 0]
        hypothesis["memory"]["weight"]["handicap"] = _SLACK + (ONSET if given else 0.0)
        hypothesis["memory"]["rivals_given"], hypothesis["memory"]["misfit"] = given, False
        hypothesis["memory"]["given_rad"] = estimator["turned_rad"]
        _face(hypothesis, first_rad + i * _SPACING_RAD, from_earth)


@kernel
def _note_misfit(hypothesis: Hypothesis) -> None:
    for source in in_use(hypothesis["control"]):
        status = hypothesis["control"]["statuses"][source]
        if status["level"]["faulty"] and status["role"] != HEADING and status["role"] != HEIGHT:
            hypothesis["memory"]["misfit"] = True


@kernel
def misfit(hypothesis: Hypothesis) -> float:
    """1 while even its heading needed a fault to fit, as with a wrong mounting. It fades to 0."""
    since_s = seconds_since(hypothesis["estimator"], hypothesis["control"]["sought_ns"])
    return max(1.0 - since_s / PROVEN_S, 0.0) if hypothesis["memory"]["misfit"] else 0.0


@kernel
def tick(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    """Once an epoch: prune the bank, and begin or end a search."""
    leader, control = hypotheses[0]["estimator"], hypotheses[0]["control"]
    prune(bank, hypotheses, words)
    if hypotheses[0]["memory"]["weight"]["disproves"]:
        hypotheses[0]["memory"]["weight"]["disproves"], bank["count"] = False, 1
        resets.disprove_heading(hypotheses[0])
    source = control["heading_source"]
    if bank["searching"] and (
        control["position"] in (LOST, ACQUIRING)
        or source not in (NO_HEADING, FROM_MOTION, FROM_USER)
    ):
        # Another aid has settled the heading, or the positions have gone and it stays unknown.
        bank["count"], bank["searching"] = 1, False
    given = source == FROM_USER and control["heading"] != SEARCHING
    untested = given and not control["heading_tested"] and control["on_earth"]
    untested = untested and control["position"] == TRACKED and control["motion"] != AT_REST
    if not bank["searching"] and (untested or control["heading"] == SEARCHING):
        _begin(bank, hypotheses, words, untested)
    for i in range(bank["count"] if control["heading"] == SEARCHING else 0):
        _note_misfit(hypotheses[i])
    weights, squares = 1.0, 0.0
    for i in range(1, bank["count"] if bank["searching"] else 0):
        weights += odds(hypotheses, i)
        squares += odds(hypotheses, i) * apart_rad(leader, hypotheses[i]["estimator"]) ** 2
    bank["spread_rad"] = math.sqrt(squares / weights)
    if not bank["searching"]:
        return
    variance = variance_along(leader, ATTITUDE, local_axes(leader)[2]) + squares / weights
    if variance < _FOUND_RAD**2:
        for i in range(0 if given else bank["count"]):
            memory = hypotheses[i]["memory"]
            if memory["rivals_given"]:
                memory["stale_rad"] = wrap(
                    hypotheses[i]["estimator"]["turned_rad"] - memory["given_rad"]
                )
            hypotheses[i]["control"]["heading_source"] = FROM_MOTION
            modes.happen(hypotheses[i]["control"], modes.FOUND)
        bank["searching"] = bank["count"] > 1
    elif bank["count"] == 1 and (given or variance > (1.5 * _SPACING_RAD) ** 2):
        bank["searching"] = False  # and start over

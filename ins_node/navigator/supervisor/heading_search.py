"""Heading from positions and motion, from any initial error.

The filter is linear only near the truth, so a bank of copies runs side by side, each facing
another way. Those that fit the measurements badly are dropped, and those that agree are merged.
The best one speaks for all.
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
    LOST,
    NO_HEADING,
    SEARCHING,
)
from ins_node.filter import relocation, update
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    local_axes,
    q_eb,
    variance_along,
)
from ins_node.geometry.vector import axes, conjugate, dot, multiply, vec, wrap
from ins_node.geometry.wgs84 import STANDARD_GRAVITY as GRAVITY
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, POSITION, VELOCITY, add_along
from ins_node.navigator.hypothesis import Hypothesis, copy_words
from ins_node.navigator.supervisor import modes, position
from ins_node.navigator.supervisor.bank import NO_QUESTION, SEARCH, SIZE, Bank, swap

_SPACING_RAD = math.tau / SIZE
# In units of log-likelihood
_HOPELESS = 25.0  # this far behind, it is dropped
_CLEAR_LEAD = 4.0  # needed to take over, so that the output does not flicker between equals
_FORWARD_IS_LIKELIER = 4.0  # vehicles mostly travel the way they face
_DOUBT = 3.0  # real errors are correlated, so the evidence is worth this many times less
_SAME_RAD = math.radians(5.0)  # two this close will converge
_FOUND_RAD = math.radians(12.0)  # two sigmas are then within the linear range
_COURSE_MPS = 1.0  # slower, the direction of travel says little


@kernel
def _spawn(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    estimator, control = hypotheses[0]["estimator"], hypotheses[0]["control"]
    from_earth = control["position"] == ACQUIRING  # else velocity turns with the vehicle
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    sigma_mps = horizontal_sigma(estimator, VELOCITY)
    north, east, _ = local_axes(estimator)
    forward = axes(q_eb(estimator))[0]
    first_rad = 0.0
    on_course = (
        from_earth and math.hypot(dot(v_e, north), dot(v_e, east)) > 3.0 * sigma_mps + _COURSE_MPS
    )
    if on_course:
        course_rad = math.atan2(dot(v_e, east), dot(v_e, north))
        first_rad = course_rad - math.atan2(dot(forward, east), dot(forward, north))
    control["heading_source"] = NO_HEADING
    control["relocations"] += 1
    modes.happen(control, modes.VELOCITY_FOUND)
    # Where the sensor is, is known better than where that puts the IMU.
    lever_m2 = dot(vec(estimator["base_p"]), vec(estimator["base_p"])) + control["lever_m2"]
    for i in range(POSITION, POSITION + 3):
        estimator["covariance"][i, i] += 2.0 * lever_m2
    if from_earth:  # the tilt has had to make up for an acceleration that pointed the wrong way
        accel_e = vec(estimator["slow_accel_e"])
        feigned_rad2 = 2.0 * (dot(accel_e, north) ** 2 + dot(accel_e, east) ** 2) / GRAVITY**2
        for axis_e in (north, east):
            lacking = feigned_rad2 - variance_along(estimator, ATTITUDE, axis_e)
            add_along(estimator["covariance"], ATTITUDE, axis_e, max(lacking, 0.0))
    for i in range(SIZE - 1, -1, -1):
        copy_words(words[i], words[0])
        copy = hypotheses[i]["estimator"]
        relocation.turn(copy, first_rad + i * _SPACING_RAD)
        relocation.set_heading_sigma(copy, 0.5 * _SPACING_RAD)
        if from_earth:
            update.reset_velocity(copy, v_e, sigma_mps)
    if on_course:
        estimator["log_likelihood"] += _FORWARD_IS_LIKELIER
    bank["count"], bank["question"] = SIZE, SEARCH


@kernel
def _apart_rad(one: Estimator, other: Estimator) -> float:
    w, x, y, z = multiply(q_eb(one), conjugate(q_eb(other)))
    return wrap(2.0 * math.atan2(dot((x, y, z), local_axes(one)[2]), w))


@kernel
def _prune(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    best = 0
    for i in range(1, bank["count"]):
        margin = _CLEAR_LEAD if best == 0 else 0.0
        to_beat = hypotheses[best]["estimator"]["log_likelihood"] + margin
        if hypotheses[i]["estimator"]["log_likelihood"] > to_beat:
            best = i
    if best != 0:
        swap(hypotheses, words, best)
    leader, kept, weights, squares = hypotheses[0]["estimator"], 1, 1.0, 0.0
    for i in range(1, bank["count"]):
        other = hypotheses[i]["estimator"]
        behind = leader["log_likelihood"] - other["log_likelihood"]
        apart_rad = _apart_rad(leader, other)
        if behind < _HOPELESS and abs(apart_rad) > _SAME_RAD:
            weight = math.exp(-behind / _DOUBT)
            weights, squares = weights + weight, squares + weight * apart_rad**2
            copy_words(words[kept], words[i])
            kept += 1
    bank["count"], bank["spread_rad"] = kept, math.sqrt(squares / weights)


@kernel
def count_resting(bank: Bank, hypotheses: Records[Hypothesis]) -> int:
    resting = 0
    for i in range(bank["count"] if bank["question"] == SEARCH else 0):
        resting += hypotheses[i]["control"]["motion"] == AT_REST
    return resting


@kernel
def set_off_together(bank: Bank, hypotheses: Records[Hypothesis], source: int) -> None:
    """Positions end the false rest of the worst heading first. Alone free to move, it would win."""
    for i in range(bank["count"]):
        position.end_rest(hypotheses[i], source)


@kernel
def tick(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    control = hypotheses[0]["control"]
    source = control["heading_source"]
    if bank["question"] == SEARCH and (
        control["position"] in (LOST, ACQUIRING) or source not in (NO_HEADING, FROM_MOTION)
    ):
        # Another aid has settled the heading, or the positions have gone and it stays unknown.
        bank["count"], bank["question"], bank["spread_rad"] = 1, NO_QUESTION, 0.0
    if bank["question"] != SEARCH:
        if control["heading"] != SEARCHING:
            return
        _spawn(bank, hypotheses, words)
    _prune(bank, hypotheses, words)
    leader = hypotheses[0]["estimator"]
    variance = variance_along(leader, ATTITUDE, local_axes(leader)[2]) + bank["spread_rad"] ** 2
    if variance < _FOUND_RAD**2:
        for i in range(bank["count"]):
            hypotheses[i]["control"]["heading_source"] = FROM_MOTION
            modes.happen(hypotheses[i]["control"], modes.FOUND)
        bank["question"] = SEARCH if bank["count"] > 1 else NO_QUESTION
    elif bank["count"] == 1 and variance > (1.5 * _SPACING_RAD) ** 2:
        bank["question"] = NO_QUESTION  # and start over

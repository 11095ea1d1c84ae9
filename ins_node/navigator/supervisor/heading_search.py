"""Heading from GNSS and motion, from any initial error.

The filter is linear only near the truth, so a bank of copies runs side by side, each facing
another way. Those that fit the measurements badly are dropped, and those that agree are merged.
The best one speaks for all.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, kernel_or, record_type
from ins_node._types import Array, Record
from ins_node.aids import common
from ins_node.geometry.vector import axes, conjugate, dot, multiply, vec, wrap
from ins_node.inertial import mechanization, relocation, update
from ins_node.inertial.error_model import ATTITUDE, POSITION, VELOCITY
from ins_node.inertial.estimator import horizontal_sigma, local_axes, q_eb, variance_along

SIZE = 8
_SPACING_RAD = math.tau / SIZE
# In units of log-likelihood
_HOPELESS, _CLEAR_LEAD, _FORWARD_IS_LIKELIER = 25.0, 4.0, 4.0
_DOUBT = 3.0  # real errors are correlated, so the evidence is worth this many times less
_SAME_RAD, _FOUND_RAD = math.radians(5.0), math.radians(12.0)
_SEARCH_SOURCES = (common.NO_HEADING, common.FROM_GNSS)

BANK = record_type(
    stamp_ns=np.int64,
    count=np.int64,  # the first hypothesis is the leader
    searching=np.bool_,
    spread_rad=float,  # of the others' headings about the leader's
)


def _copy_numpy(to: Array, source: Array) -> None:
    to[...] = source


@kernel_or(_copy_numpy)
def copy_words(to: Array, source: Array) -> None:
    """Copies a hypothesis as plain words, which compiles far quicker than a record does."""
    for i in range(len(source)):
        to[i] = source[i]


@kernel
def _spawn(bank: Record, hypotheses: Array, words: Array) -> None:
    estimator, context = hypotheses[0]["estimator"], hypotheses[0]["context"]
    from_gnss = bool(context["acquiring"])  # else velocity is the vehicle's own, and turns with it
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    sigma_mps = horizontal_sigma(estimator, VELOCITY)
    north, east, _ = local_axes(estimator)
    forward = axes(q_eb(estimator))[0]
    first_rad = 0.0
    on_course = from_gnss and math.hypot(dot(v_e, north), dot(v_e, east)) > 3.0 * sigma_mps + 1.0
    if on_course:
        course_rad = math.atan2(dot(v_e, east), dot(v_e, north))
        first_rad = course_rad - math.atan2(dot(forward, east), dot(forward, north))
    context["acquiring"], context["heading_source"] = False, common.NO_HEADING
    estimator["log_likelihood"] = 0.0
    # Where the antenna is, is known better than where that puts the IMU.
    lever_m2 = dot(vec(estimator["base_p"]), vec(estimator["base_p"])) + context["antenna_m2"]
    for i in range(POSITION, POSITION + 3):
        estimator["covariance"][i, i] += 2.0 * lever_m2
    for i in range(SIZE - 1, -1, -1):
        copy_words(words[i], words[0])
        copy = hypotheses[i]["estimator"]
        relocation.turn(copy, first_rad + i * _SPACING_RAD)
        relocation.set_heading_sigma(copy, 0.5 * _SPACING_RAD)
        if from_gnss:
            update.reset_velocity(copy, v_e, sigma_mps)
    if on_course:
        estimator["log_likelihood"] = _FORWARD_IS_LIKELIER
    bank["count"], bank["searching"] = SIZE, True


@kernel
def _apart_rad(one: Record, other: Record) -> float:
    w, x, y, z = multiply(q_eb(one), conjugate(q_eb(other)))
    return wrap(2.0 * math.atan2(dot((x, y, z), local_axes(one)[2]), w))


@kernel
def _prune(bank: Record, hypotheses: Array, words: Array) -> None:
    best = 0
    for i in range(1, bank["count"]):
        margin = _CLEAR_LEAD if best == 0 else 0.0
        to_beat = hypotheses[best]["estimator"]["log_likelihood"] + margin
        if hypotheses[i]["estimator"]["log_likelihood"] > to_beat:
            best = i
    if best != 0:
        for to, source in ((SIZE, 0), (0, best), (best, SIZE)):  # through the spare slot
            copy_words(words[to], words[source])
        hypotheses[0]["estimator"]["corrected"] = True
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
def tick(bank: Record, hypotheses: Array, words: Array) -> None:
    context = hypotheses[0]["context"]
    source = context["heading_source"]
    if bank["searching"] and (
        context["tethered"] or context["acquiring"] or source not in _SEARCH_SOURCES
    ):
        # Another aid has settled the heading, or the fixes have gone and it stays unknown.
        bank["count"], bank["searching"], bank["spread_rad"] = 1, False, 0.0
    if not bank["searching"]:
        if not context["wants_heading_search"]:
            return
        _spawn(bank, hypotheses, words)
    _prune(bank, hypotheses, words)
    leader = hypotheses[0]["estimator"]
    variance = variance_along(leader, ATTITUDE, local_axes(leader)[2]) + bank["spread_rad"] ** 2
    if variance < _FOUND_RAD**2:
        for i in range(bank["count"]):
            hypotheses[i]["context"]["heading_source"] = common.FROM_GNSS
        bank["searching"] = bank["count"] > 1
    elif bank["count"] == 1 and variance > (1.5 * _SPACING_RAD) ** 2:
        bank["searching"] = False  # and start over

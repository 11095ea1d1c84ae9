"""Magnetic heading. It turns the solution about the vertical and never tilts it."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Record, Vec3
from ins_node.aids import common
from ins_node.aids.common import FROM_MAGNETOMETER, MAGNETOMETER, NO_HEADING, Event
from ins_node.geometry.vector import (
    dot,
    exp,
    norm,
    rotate,
    scale,
    store,
    vec,
    wrap,
)
from ins_node.inertial import mechanization, relocation, update
from ins_node.inertial.error_model import ATTITUDE, STATES
from ins_node.inertial.estimator import local_axes, variance_along

SPACING_NS = 40_000_000
_GATE = 4.0
_STRENGTH_SHARE, _DIP_RAD = 0.1, math.radians(10.0)  # a larger change is a disturbance
_STEEPEST_DIP_RAD = math.radians(85.0)
_PATIENCE_S = 30.0
_DELAY_S, _ERROR_MEMORY_S = 0.05, 2.0

STATE = record_type(
    declination_rad=float,
    sigma_rad=float,
    strength=float,  # of the undisturbed field; 0 until one is seen
    dip_rad=float,
    other_strength=float,  # a different field, and since when it has held steady
    other_dip_rad=float,
    other_since_ns=np.int64,
)


def field_event(field_p: Vec3) -> Event | None:
    """Only direction and relative strength matter, so any unit serves."""
    return common.event(MAGNETOMETER, field_p) if 0 < math.hypot(*field_p) < 1e9 else None


@kernel
def heading_error(field_n: Vec3, declination_rad: float) -> float:
    """How far clockwise of the truth the heading is, going by the field in its own north."""
    return wrap(math.atan2(field_n[1], field_n[0]) - declination_rad)


@kernel
def shows_north(field_n: Vec3) -> bool:
    return abs(field_n[2]) < math.sin(_STEEPEST_DIP_RAD) * norm(field_n)


@kernel
def _alike(strength: float, dip_rad: float, usual_strength: float, usual_dip_rad: float) -> bool:
    close = abs(strength - usual_strength) < _STRENGTH_SHARE * usual_strength
    return close and abs(dip_rad - usual_dip_rad) < _DIP_RAD


@kernel
def _undisturbed(estimator: Record, state: Record, field_n: Vec3) -> bool:
    strength = norm(field_n)
    dip_rad = math.atan2(field_n[2], math.hypot(field_n[0], field_n[1]))
    if not _alike(strength, dip_rad, state["other_strength"], state["other_dip_rad"]):
        state["other_strength"], state["other_dip_rad"] = strength, dip_rad
        state["other_since_ns"] = estimator["stamp_ns"]
    usual = _alike(strength, dip_rad, state["strength"], state["dip_rad"])
    steady_s = common.seconds_since(estimator, state["other_since_ns"])
    # A field that stays is the new normal: the first one may have been the disturbed one.
    share = 1.0 if state["strength"] == 0.0 or (steady_s > 2 * _PATIENCE_S and not usual) else 0.0
    if usual:
        share = 0.002
    state["strength"] += share * (strength - state["strength"])
    state["dip_rad"] += share * (dip_rad - state["dip_rad"])
    return share > 0.0 and shows_north(field_n)


@kernel
def fuse(estimator: Record, context: Record, state: Record, field: Record) -> None:
    report = context["reports"][MAGNETOMETER]
    update.begin(estimator)
    back_p = scale(vec(estimator["rate_p"]), -common.age_s(estimator, field))
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    field_e = rotate(q_ep, rotate(exp(back_p), vec(field["value"])))
    north, east, down = local_axes(estimator)
    field_n = dot(field_e, north), dot(field_e, east), dot(field_e, down)
    miss_rad, sigma_rad = heading_error(field_n, state["declination_rad"]), state["sigma_rad"]
    # A magnetometer's delay is unknown, so it counts for less while turning.
    doubt_rad = math.hypot(sigma_rad, _DELAY_S * norm(vec(estimator["rate_p"])))
    ratio = abs(miss_rad) / math.sqrt(doubt_rad**2 + variance_along(estimator, ATTITUDE, down))
    ratio /= _GATE
    # Its errors last, so readings close together share one reading's weight.
    spacing_s = max(common.seconds_since(estimator, report["stamp_ns"]), 0.01)
    sharing = max(1.0, _ERROR_MEMORY_S / spacing_s)
    update.heading_row(estimator, miss_rad, doubt_rad * math.sqrt(sharing))
    if not _undisturbed(estimator, state, field_n):
        common.note(estimator, report, common.REJECTED, max(ratio, 1.01))
        report["rejecting_since_ns"] = estimator["stamp_ns"]
        return
    # A heading from the gyros or from GNSS is better than any that a magnet can bend.
    yields = context["heading_source"] in (FROM_MAGNETOMETER, common.FROM_USER)
    stuck = yields and common.locked_out(estimator, report, _PATIENCE_S)
    if context["heading_source"] == NO_HEADING or stuck:
        common.note(estimator, report, common.RESET, ratio)
        relocation.turn(estimator, -miss_rad)
        relocation.set_heading_sigma(estimator, sigma_rad)
        context["heading_source"] = FROM_MAGNETOMETER
    elif ratio > 1.0:
        common.note(estimator, report, common.REJECTED, ratio)
    else:
        common.note(estimator, report, common.USED, ratio)
        gain = update.weigh(estimator)[0]
        yaw_gain = np.zeros((3, STATES))
        store(yaw_gain[0], scale(down, dot(vec(gain[0]), down)), ATTITUDE)
        update.fuse(estimator, yaw_gain)

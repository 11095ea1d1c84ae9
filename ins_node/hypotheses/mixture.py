"""What the other hypotheses and the monitors add to the leader's covariance, to be published."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Vec3
from ins_node.aids.contract import Inflation
from ins_node.aids.control_status import (
    FROM_MOTION,
    HEIGHT,
    NO_HEADING,
    POSITION,
    SENSOR,
    USED,
    Channel,
    SourceStatus,
    in_use,
    raised_noise,
)
from ins_node.filter import priors
from ins_node.filter.estimator import (
    Estimator,
    down_in_imu,
    local_axes,
    variance_along,
)
from ins_node.fusion import source_errors
from ins_node.fusion.fault_priors import INDEPENDENT_S, PROVEN_S
from ins_node.fusion.hooks import KINDS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.scoring import VERTICAL
from ins_node.geometry.vector import dot, norm, sub, vec
from ins_node.hypotheses.bank import Bank, apart_rad, odds
from ins_node.hypotheses.heading_search import misfit
from ins_node.inertial import mechanization, states
from ins_node.monitors import axes_check

_SHARE = 0.1  # of a squared disagreement: the other answer is then within 3.2 sigmas
_PEER_SHARE = 0.25  # where nothing tells which is right: within two sigmas
_LARGE_NIS = 7.8  # of three lasting errors: chance gives more 5 % of the time
# With the IMU's axes in doubt, the heading could be any, and turns feign this much tilt.
_ANY_HEADING_RAD2, _CONTRADICTED_TILT_RAD2 = math.pi**2 / 3.0, math.radians(3.0) ** 2


@kernel
def _wider(one: Estimator, other: Estimator, at: int, axis_e: Vec3) -> float:
    """By how much its variance along an axis exceeds the other's, if at all."""
    return max(variance_along(one, at, axis_e) - variance_along(other, at, axis_e), 0.0)


@kernel
def _add_others(bank: Bank, hypotheses: Records[Hypothesis], inflation: Inflation) -> float:
    """The spread of the mixture about the leader. That of a search's headings is the bank's."""
    leader, total, speed2 = hypotheses[0]["estimator"], 1.0, 0.0
    for i in range(1, bank["count"]):
        total += odds(hypotheses, i)
    r_e, v_e, _ = mechanization.get_ecef(leader["strapdown"])
    for i in range(1, bank["count"]):
        other, share = hypotheses[i]["estimator"], odds(hypotheses, i) / total
        other_r_e, other_v_e, _ = mechanization.get_ecef(other["strapdown"])
        for k, axis_e in enumerate(local_axes(leader)):
            inflation["position_ned_m2"][k] += share * dot(sub(other_r_e, r_e), axis_e) ** 2
        inflation["tilt_rad2"] += share * norm(sub(down_in_imu(leader), down_in_imu(other))) ** 2
        if not bank["searching"]:
            inflation["heading_rad2"] += share * apart_rad(leader, other) ** 2
            speed2 += share * norm(sub(other_v_e, v_e)) ** 2
        if hypotheses[i]["memory"]["weight"]["stepped_ns"] and not bank["searching"]:
            for k, axis_e in enumerate(local_axes(leader)):
                wider_m2 = _wider(other, leader, states.POSITION, axis_e)
                inflation["position_ned_m2"][k] += share * wider_m2
                wider_rad2 = share * _wider(other, leader, states.ATTITUDE, axis_e)
                if k < 2:
                    inflation["tilt_rad2"] += 0.5 * wider_rad2
                else:
                    inflation["heading_rad2"] += wider_rad2
    return math.sqrt(speed2)


@kernel
def _unlikely_share(status: SourceStatus, error_m: Vec3) -> float:
    nis = 0.0
    for row in range(3):
        sigma_m = status["level"]["sigma"] if row < VERTICAL else status["vertical"]["sigma"]
        variance = max(sigma_m**2 * raised_noise(status, row), status["errors"]["variance"][row])
        nis += error_m[row] ** 2 / variance if variance else 0.0
    return _PEER_SHARE * min(max(nis / _LARGE_NIS - 1.0, 0.0), 1.0)


@kernel
def _pending_share(bank: Bank, channel: Channel, astray: bool) -> float:
    """Of the squared innovation of a position that disagrees, and that no hypothesis includes.

    A solution that rests on a few measurements of that source is no better than the next one.
    """
    if not (channel["evidence"] or astray):
        return 0.0
    pending = channel["disagreed_s"] and (bank["count"] == 1 or not channel["attempts"])
    unproven = _PEER_SHARE * 0.5 ** (channel["confirmed_s"] / INDEPENDENT_S)
    return float(max(_SHARE if pending or astray else 0.0, unproven))


@kernel
def _add_source(bank: Bank, leader: Hypothesis, status: SourceStatus, inflation: Inflation) -> None:
    """What seems to be the error of a source of position may be the solution's own."""
    offset_m = source_errors.offset(leader["estimator"], status)
    error_m = source_errors.lasting(leader["estimator"], status)
    if status["outcome"] == USED:
        error_m = sub(error_m, vec(status["noise"]["left"]))
    of_error = _unlikely_share(status, error_m)
    of_offset = _PEER_SHARE if status["errors"]["offset_at"] else 0.0
    for i in range(3):
        channel = status["level"] if i < VERTICAL else status["vertical"]
        astray = i < VERTICAL and leader["memory"]["axes"]["fault"] != axes_check.SOUND
        variance = status["errors"]["variance"][i]
        if channel["confirmed_s"] < PROVEN_S:  # it may be the position before that was true
            inflation["position_ned_m2"][i] += _SHARE * channel["conceded"] ** 2
        inflation["position_ned_m2"][i] += (
            of_offset * (offset_m[i] ** 2 + variance)
            + of_error * (error_m[i] ** 2 + variance)
            + _pending_share(bank, channel, astray) * status["innovation"][i] ** 2
        )


@kernel
def add(bank: Bank, hypotheses: Records[Hypothesis], inflation: Inflation) -> float:
    """Returns the sigma to add to the velocity's."""
    estimator, position_m2 = hypotheses[0]["estimator"], inflation["position_ned_m2"]
    if hypotheses[0]["memory"]["axes"]["fault"] != axes_check.SOUND:
        inflation["heading_rad2"] += _ANY_HEADING_RAD2
        inflation["tilt_rad2"] += _CONTRADICTED_TILT_RAD2
    # Where the attitude was corrected by far more than the filter allows, the gyros may be right.
    excess_rad2 = hypotheses[0]["memory"]["imu_noise"]["excess_rad2"]
    inflation["tilt_rad2"] += _PEER_SHARE * excess_rad2[0]
    inflation["heading_rad2"] += _PEER_SHARE * excess_rad2[1]
    check = hypotheses[0]["memory"]["axes"]
    if check["askew"]:  # it may face the way it goes after all
        inflation["heading_rad2"] += (
            _SHARE * math.atan2(check["travel"][1], check["travel"][0]) ** 2
        )
    control = hypotheses[0]["control"]
    inflation["lag_s2"] += priors.rare_spread(estimator, control["delay_at"])
    if control["heading_source"] in (NO_HEADING, FROM_MOTION):
        searched = control["heading_source"] == FROM_MOTION or bank["spread_rad"] > 0.0
        inflation["heading_rad2"] += _ANY_HEADING_RAD2 * misfit(hypotheses[0]) * searched
    inflation["attitude_share"] = hypotheses[0]["memory"]["imu_noise"]["inflation"]
    for source in in_use(hypotheses[0]["control"]):
        status = hypotheses[0]["control"]["statuses"][source]
        level = status["level"]
        if status["role"] == HEIGHT and KINDS[source] == SENSOR and level["disagreed_s"]:
            position_m2[2] += _SHARE * status["innovation_size"] ** 2
        if status["role"] == POSITION:
            _add_source(bank, hypotheses[0], status, inflation)
    return _add_others(bank, hypotheses, inflation)

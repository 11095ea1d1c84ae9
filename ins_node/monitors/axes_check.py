"""Checks the IMU's axes against a sensor of velocity in the body, without the filter's help.

Both see the same changes of velocity and the same turns. Where they see them turned or mirrored,
one is mounted or signed wrongly, and no filter can make a right answer of that.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node._types import Array
from ins_node.aids.contract import Event
from ins_node.aids.control_status import EPOCH_S, KNOWN, TRACKED, ControlStatus
from ins_node.filter.estimator import (
    Estimator,
    earth_rate_p,
    ground_velocity,
    horizontal_sigma,
    q_eb,
    seconds_since,
    variance_along,
)
from ins_node.geometry.vector import norm, quat, rotate, store, sub, unrotate, vec
from ins_node.inertial import mechanization, states

SOUND, TURNED, REVERSED, GYRO_OPPOSED = range(4)
_WINDOW_S = 0.5  # long beside the delay between the two, and short beside a manoeuvre
_LEAST_CHANGE_MPS = 0.1  # in a window: a smaller one is lost in a degree of tilt
_ENOUGH_M2_PER_S2 = 0.12  # the squared changes of a start to walking pace
_COHERENT = 0.85  # the correlation that chance does not reach
_GAINS = (0.6, 1.6)  # they saw the same motion, at about the same size
_ALIGNED_RAD = math.radians(30.0)  # a smaller angle is for the filter to estimate
_LEVEL_RAD = math.radians(1.5)  # a less certain tilt feigns acceleration
_TUMBLING_RAD_PER_S = 0.3  # the comparison is made in the level plane
_CLEAR_TURN_RAD = 0.025  # in a window: three times any gyro's bias
_TRAVEL_MEMORY_S = 5.0  # longer than a skid
_TRAVELLING_MPS = 0.5  # slower, the direction of travel is uncertain
_FASTEST_REVERSE_MPS = 6.0  # no vehicle keeps this up backwards
_CONVINCING = 3  # windows in a row


class Axes(TypedDict):
    """Level vectors are forward and right."""

    stamp_ns: int  # of the latest measurement
    began_ns: int  # the window, and what held then
    velocity: Annotated[Array, 2]
    gained_e: Floats3  # the IMU's, at the latest measurement
    felt: Annotated[Array, 2]  # its change of velocity in the window, in the axes as that began
    gyro_rad: float  # the gyros' turn since the start, as sampled
    began_gyro_rad: float
    measured_rad: float
    distance_m: float
    stretch: Annotated[Array, 5]  # windows on their way to a Turn: as its fields after the stamp
    has_turned: bool
    never_turns: bool
    opposed: int  # windows in a row; negative where they agreed
    sums: Annotated[Array, 4]  # along, across, and the squares of both changes of velocity
    windows: int  # in those sums
    confirmed: int  # how often they showed the axes to be right
    turned_sums: Annotated[Array, 2]
    travel: Annotated[Array, 2]  # the running mean of the direction of travel, where it is assumed
    sideways: bool  # the latest measurement was
    askew: bool
    was_askew: bool
    fault: int
    faults_seen: int  # as bits
    accused: int  # the source that showed the latest


@kernel
def watch(estimator: Estimator, check: Axes, dt_s: float) -> None:
    """For each IMU sample, once such a sensor has been heard."""
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    turning_p = sub(vec(estimator["rate_p"]), earth_rate_p(estimator, q_ep))
    check["gyro_rad"] += unrotate(quat(estimator["q_pb"]), turning_p)[2] * dt_s


@kernel
def add(estimator: Estimator, control: ControlStatus, check: Axes, event: Event) -> None:
    step_s = (event["stamp_ns"] - check["stamp_ns"]) * 1e-9
    window_s = (event["stamp_ns"] - check["began_ns"]) * 1e-9
    forward, right = float(event["value"][0]), float(event["value"][1])
    check["sideways"], gained_e = abs(right) > 0.1 * abs(forward), vec(estimator["gained_e"])
    if 0.0 <= step_s < 2.0 * _WINDOW_S:
        check["measured_rad"] += event["value"][3] * step_s
        check["distance_m"] += forward * step_s
        check["stamp_ns"] = event["stamp_ns"]
        gyro_rad, seen = check["gyro_rad"] - check["began_gyro_rad"], check["faults_seen"]
        # Step by step, since the filter's heading may be corrected by much within a window.
        u, v, _ = unrotate(q_eb(estimator), sub(gained_e, vec(check["gained_e"])))
        u, v = _turned(u, v, gyro_rad)
        check["felt"][0] += u
        check["felt"][1] += v
        store(check["gained_e"], gained_e)
        if window_s < _WINDOW_S - 0.5 * step_s:
            return
        if abs(check["measured_rad"]) < math.pi:  # neither NaN nor absurd
            _compare_turns(estimator, control, check, gyro_rad, window_s)
        rate_b = unrotate(quat(estimator["q_pb"]), vec(estimator["smooth_rate_p"]))
        if check["opposed"] <= 0 and math.hypot(rate_b[0], rate_b[1]) < _TUMBLING_RAD_PER_S:
            _compare_changes(estimator, check, forward, right, gyro_rad)
        if check["fault"] != SOUND or not seen:
            check["accused"] = event["source"]
        if check["fault"] != SOUND:
            check["faults_seen"] |= 1 << check["fault"]
            if control["position"] != TRACKED:
                own_m = norm(mechanization.get_ecef(estimator["strapdown"])[1]) * window_s
                control["lost_sigma_m"] += max(abs(check["distance_m"]), own_m)
    check["stamp_ns"] = check["began_ns"] = event["stamp_ns"]
    check["velocity"][0], check["velocity"][1] = forward, right
    store(check["gained_e"], gained_e)
    check["began_gyro_rad"] = check["gyro_rad"]
    check["measured_rad"] = check["distance_m"] = check["felt"][0] = check["felt"][1] = 0.0


@kernel
def _turned(forward: float, right: float, clockwise_rad: float) -> tuple[float, float]:
    cos, sin = math.cos(clockwise_rad), math.sin(clockwise_rad)
    return cos * forward - sin * right, sin * forward + cos * right


@kernel
def _compare_turns(
    estimator: Estimator, control: ControlStatus, check: Axes, gyro_rad: float, window_s: float
) -> None:
    measured_rad = check["measured_rad"]
    check["has_turned"] = check["has_turned"] or measured_rad != 0.0
    check["never_turns"] = not check["has_turned"] and (
        check["never_turns"] or abs(gyro_rad) > _CLEAR_TURN_RAD
    )
    if (
        min(abs(gyro_rad), abs(measured_rad)) > _CLEAR_TURN_RAD
        and 0.5 < abs(gyro_rad / measured_rad) < 2.0
    ):
        if gyro_rad * measured_rad < 0.0:
            check["opposed"] = max(check["opposed"], 0) + 1
        else:
            check["opposed"] = min(check["opposed"], 0) - 1
        if check["opposed"] >= _CONVINCING:
            check["fault"] = GYRO_OPPOSED
        elif check["opposed"] <= -_CONVINCING and check["fault"] == GYRO_OPPOSED:
            check["fault"] = SOUND
    stretch, turn = check["stretch"], control["turn"]
    swept_rad = max(abs(measured_rad), abs(gyro_rad) - _bias_rad(estimator, window_s))
    for i, part in enumerate((window_s, check["distance_m"], measured_rad, gyro_rad, swept_rad)):
        stretch[i] += part
    if stretch[0] > 1.5 * _WINDOW_S:
        if check["fault"] == SOUND and not check["never_turns"]:
            turn["stamp_ns"], turn["duration_s"], turn["distance_m"] = (
                estimator["stamp_ns"],
                stretch[0],
                stretch[1],
            )
            turn["measured_rad"], turn["gyro_rad"], turn["swept_rad"] = (
                stretch[2],
                stretch[3],
                stretch[4],
            )
        stretch.fill(0.0)


@kernel
def _bias_rad(estimator: Estimator, window_s: float) -> float:
    """The most that the gyros' bias may feign."""
    down_p = rotate(quat(estimator["q_pb"]), (0.0, 0.0, 1.0))
    return 3.0 * math.sqrt(variance_along(estimator, states.GYRO, down_p)) * window_s


@kernel
def _compare_changes(
    estimator: Estimator, check: Axes, forward: float, right: float, gyro_rad: float
) -> None:
    x, y = _turned(forward, right, gyro_rad)
    x, y = x - check["velocity"][0], y - check["velocity"][1]
    u, v = check["felt"][0], check["felt"][1]
    if (
        math.hypot(x, y) < _LEAST_CHANGE_MPS
        or horizontal_sigma(estimator, states.ATTITUDE) > _LEVEL_RAD
    ):
        return
    sums = check["sums"]
    for i, part in enumerate((x * u + y * v, x * v - y * u, x * x + y * y, u * u + v * v)):
        sums[i] += part
    check["windows"] += 1
    if sums[2] < _ENOUGH_M2_PER_S2 or check["windows"] < _CONVINCING:
        return
    size, angle_rad = math.hypot(sums[0], sums[1]), abs(math.atan2(sums[1], sums[0]))
    if size > _COHERENT * math.sqrt(sums[2] * sums[3]) and _GAINS[0] < size / sums[2] < _GAINS[1]:
        if angle_rad < _ALIGNED_RAD:
            check["confirmed"] += 1
            if check["fault"] != GYRO_OPPOSED:
                check["fault"] = SOUND
        elif angle_rad > math.pi - _ALIGNED_RAD:
            # Once the mounting is confirmed, that leaves the speed's sign: the bank sees to it.
            check["faults_seen"] |= 1 << REVERSED
            check["fault"] = REVERSED if check["confirmed"] < _CONVINCING else check["fault"]
        elif check["confirmed"] < _CONVINCING:  # a mounting does not change
            check["fault"] = TURNED
            check["turned_sums"][0] += sums[0]
            check["turned_sums"][1] += sums[1]
    sums.fill(0.0)
    check["windows"] = 0


@kernel
def add_assumed(estimator: Estimator, control: ControlStatus, check: Axes) -> None:
    """Where the vehicle is assumed to go the way it faces, see which way positions say it goes."""
    forward, right, _ = unrotate(q_eb(estimator), ground_velocity(estimator))
    if seconds_since(estimator, check["stamp_ns"]) < _WINDOW_S and check["sideways"]:
        return  # its wheels say that it does not
    speed_mps, travel = math.hypot(forward, right), check["travel"]
    if control["position"] != TRACKED or control["heading"] != KNOWN or speed_mps < _TRAVELLING_MPS:
        return
    for i, part in enumerate((forward / speed_mps, right / speed_mps)):
        travel[i] += (part - travel[i]) * EPOCH_S / _TRAVEL_MEMORY_S
    steady = math.hypot(travel[0], travel[1]) > 0.5
    # Once it has gone backwards too fast, slowing down is no sign that it is reversing after all.
    may_reverse = speed_mps < _FASTEST_REVERSE_MPS and not check["askew"]
    angle_rad = math.atan2(travel[1], abs(travel[0]) if may_reverse else travel[0])
    check["askew"] = steady and abs(angle_rad) > 0.5 * _ALIGNED_RAD
    check["was_askew"] = check["was_askew"] or check["askew"]

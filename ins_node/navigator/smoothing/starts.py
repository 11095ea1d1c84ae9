"""The states from which the second run starts: the first run's, mended with what it found later.

They only tell the filter where to linearise. Their sigmas are wide wherever hindsight has chosen
the value, so that next to nothing of a measurement counts twice.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array, Quat
from ins_node.aids.control_status import AT_REST, FROM_USER, NO_HEADING, awaits_place
from ins_node.aids.control_status import POSITION as ROLE_POSITION
from ins_node.filter import propagation, relocation
from ins_node.filter.estimator import down_in_imu, horizontal_sigma, local_axes, locate
from ins_node.filter.start import Start
from ins_node.fusion import decide, position, resets
from ins_node.fusion.hypothesis import Hypothesis, copied
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import exp_each, multiply_each
from ins_node.geometry.vector import (
    IDENTITY,
    ZERO,
    conjugate,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    sub,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.sensor import SensorModel
from ins_node.inertial.states import (
    ACCEL,
    ATTITUDE,
    CORE,
    GYRO,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
)
from ins_node.navigator.output.odom import odom_yaw_rad
from ins_node.navigator.smoothing.forward_pass import ForwardPass, travel_ned
from ins_node.navigator.smoothing.spool import Stretch
from ins_node.navigator.startup.learnt import Learnt

_HEADING_RAD = math.radians(10.0), math.radians(25.0)  # wide beside what was found; still linear
_PLACE_M = 100.0  # wide beside any sensor of position
_RECKONED_RAD = math.radians(1.0)  # wide beside what the gyros lose in an alignment
_WIDER = 10.0  # times a variance
_IN_HAND_M = 0.3  # a device that stays put takes this sigma for its reach


class Rest(NamedTuple):
    """How still an alignment found the vehicle."""

    sigma_mps: float
    held: bool  # so still that the filter takes it to be at rest


def _inflate_position(start: Hypothesis, variance_m2: float) -> None:
    """Anywhere else, it would have aligned to the gravity there. So gravity tells no place."""
    estimator, errors = start["estimator"], np.zeros((3, CORE))
    down, down_p = np.array(local_axes(estimator)[2]), down_in_imu(estimator)
    radius_m = norm(mechanization.get_ecef(estimator["strapdown"])[0])
    errors[:, POSITION:GYRO] = np.eye(3)
    errors[:, ATTITUDE:VELOCITY] = np.cross(down, np.eye(3)) / radius_m
    errors[:, ACCEL:GYRO_SCALE] = np.outer(down, down_p) * -2.0 * wgs84.STANDARD_GRAVITY / radius_m
    estimator["covariance"][:CORE, :CORE] += variance_m2 * errors.T @ errors


def _know_the_earths_rate(start: Hypothesis, sensor: SensorModel) -> None:
    """Without north it passed for a wandering bias. Any other excess of noise has its reason."""
    without_north, trial = Start(sensor, ZERO, ZERO, 0.0, np.eye(3)), copied(start)["estimator"]
    without_north.unknown_earth_rate()
    propagation.set_noise(trial, without_north.sensor)
    if np.array_equal(trial["noise"], start["estimator"]["noise"]):
        propagation.set_noise(start["estimator"], sensor)


def mended(
    first_start: Hypothesis, forward_pass: ForwardPass, learnt: Learnt, sensor: SensorModel
) -> Hypothesis:
    start, first, facing = copied(first_start), forward_pass.first, forward_pass.facing
    estimator, control = start["estimator"], start["control"]
    locate(estimator)
    learnt.tell(start)
    if first is None:
        return start
    if forward_pass.stale_heading and control["heading_source"] == FROM_USER:
        control["heading_source"], control["remembered"] = NO_HEADING, False
    if forward_pass.stale_place:
        control["lost_sigma_m"] = _PLACE_M
    if control["by_one_fix"]:  # a reset to the next one would part the start from all that follows
        control["by_one_fix"] = False
        _inflate_position(start, _WIDER * horizontal_sigma(estimator, POSITION) ** 2)
    unplaced = awaits_place(control) or not control["georeferenced"]
    if (placed := forward_pass.placed) is not None and unplaced:
        travel = travel_ned(first, placed, placed if facing is None else facing)
        base_e = sub(vec(placed["position_e"]), rotate(quat(placed["q_e_origin"]), travel))
        lla, on_earth = wgs84.to_geodetic(base_e), not math.isnan(placed["latitude_deg"])
        if on_earth:
            relocation.correct_gravity(estimator, lla)
        earth_rate = wgs84.OMEGA if on_earth else float(estimator["strapdown"]["earth_rate"])
        relocation.move_to(estimator, lla, earth_rate)
        position.set_origin(control, wgs84.to_geodetic(vec(placed["origin_e"])))
        control["georeferenced"], control["lost_sigma_m"] = on_earth, 0.0
        if on_earth and facing is not None:  # else it jumps to the first position anyway
            _inflate_position(start, (_PLACE_M + norm(travel)) ** 2)
    if facing is not None and control["heading_source"] == NO_HEADING:
        # Every correction since the start has gone into map -> odom.
        relocation.turn(estimator, odom_yaw_rad(first) - odom_yaw_rad(facing))
        least_rad, most_rad = _HEADING_RAD
        sigma_rad = min(max(2.0 * math.radians(forward_pass.facing_sigma_deg), least_rad), most_rad)
        relocation.set_heading_sigma(estimator, sigma_rad, ZERO)
        if placed is not None:  # the place was a sensor's, less its lever at the wrong heading
            _inflate_position(start, 2.0 * (learnt.lever_m2 + norm(vec(estimator["base_p"])) ** 2))
        control["heading_source"] = int(facing["heading_source"])
    if control["heading_source"] != NO_HEADING and control["georeferenced"]:
        _know_the_earths_rate(start, sensor)
    decide.begin(start, int(control["heading_source"]), control["motion"] == AT_REST)
    if placed is not None and placed["placer"] < 0:  # by a source that cannot reset the position
        _inflate_position(start, _WIDER * float(placed["sigma_position_ned_m"].max()) ** 2)
        control["held_ns"][ROLE_POSITION] = first["stamp_ns"]
    return start


def _turn_of(samples: Stretch, estimate: Array) -> Quat:
    """Of the sensor, from the first sample to the last."""
    total, before_ns = IDENTITY, samples.stamp_ns(samples.first)
    for block in samples.blocks(16384):
        rates = block["gyro"] * (1.0 + estimate[GYRO_SCALE:][:3]) + estimate[GYRO : GYRO + 3]
        turns = exp_each(rates * 1e-9 * np.diff(block["stamp_ns"], prepend=before_ns)[:, None])
        while len(turns) > 1:
            pairs = len(turns) // 2 * 2
            turns = np.vstack([multiply_each(turns[0:pairs:2], turns[1:pairs:2]), turns[pairs:]])
        total, before_ns = multiply(total, quat(turns[0])), int(block["stamp_ns"][-1])
    return total


def earlier(start: Hypothesis, epoch: Array, samples: Stretch, rest: Rest | None) -> Hypothesis:
    """For the samples that lead up to a start, whose smoothed `epoch` is known."""
    early, (first_ns, last_ns) = (
        copied(start),
        map(samples.stamp_ns, (samples.first, samples.end - 1)),
    )
    estimator, control, span_s = (early["estimator"], early["control"], (last_ns - first_ns) * 1e-9)
    q_ep = multiply(quat(epoch["q_ep"]), conjugate(_turn_of(samples, epoch["estimate"])))
    q_ep = multiply(exp((0.0, 0.0, float(epoch["earth_rate"]) * span_s)), q_ep)
    v_e = (0.0, 0.0, 0.0) if rest else vec(epoch["velocity_e"])
    mechanization.set_ecef(estimator["strapdown"], vec(epoch["position_e"]), v_e, q_ep)
    estimator["estimate"][:CORE] = epoch["estimate"]

    variance = epoch["variance"] + estimator["noise"][:CORE] * span_s
    variance[ATTITUDE:VELOCITY] += variance[GYRO : GYRO + 3].max() * span_s**2
    variance *= _WIDER
    variance[ATTITUDE:VELOCITY] = np.minimum(
        variance[ATTITUDE:VELOCITY].max() + _RECKONED_RAD**2, _HEADING_RAD[0] ** 2
    )
    variance[VELOCITY:POSITION] = (rest.sigma_mps if rest else resets.UNKNOWN_SPEED_MPS) ** 2
    far_m = _PLACE_M + 2.0 * norm(vec(epoch["velocity_e"])) * span_s
    variance[POSITION:GYRO] = (_IN_HAND_M if control["stays_put"] else far_m) ** 2
    estimator["covariance"][:CORE, :CORE] = np.diag(variance)
    control["position_limit_m"][:], control["by_one_fix"] = math.inf, False
    # Even an arbitrary heading is given here: it must lead up to the start's.
    decide.begin(early, int(control["heading_source"]) or FROM_USER, bool(rest and rest.held))
    return early

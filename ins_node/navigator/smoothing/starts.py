"""The states from which the second run starts: the first run's, mended with what it found later.

They only tell the filter where to linearise. Their sigmas are wide wherever hindsight has chosen
the value, so that next to nothing of a measurement counts twice.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array, Quat
from ins_node.aids import registry
from ins_node.aids.control_status import AT_REST, FROM_USER, NO_HEADING, SENSOR
from ins_node.aids.control_status import POSITION as ROLE_POSITION
from ins_node.config.parameters import Config
from ins_node.filter import backward, propagation, relocation
from ins_node.filter.estimator import down_in_imu, local_axes, locate
from ins_node.filter.start import Start
from ins_node.fusion import decide, hooks, position, resets, source_errors
from ins_node.fusion.hypothesis import Hypothesis, new_hypotheses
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
    MOVING,
    POSITION,
    VELOCITY,
)
from ins_node.navigator import status
from ins_node.navigator.output.odom import odom_yaw_rad
from ins_node.navigator.smoothing.forward_pass import ForwardPass, travel_ned
from ins_node.navigator.smoothing.spool import Stretch
from ins_node.navigator.startup.initial import ROUGH_TILT_RAD

_HEADING_RAD = math.radians(10.0), math.radians(25.0)  # wide beside what was found; still linear
_PLACE_M = 100.0  # wide beside any sensor of position
_WELL_FOUND = 0.3  # of its first sigma: starting from such an estimate adds next to nothing to it
_RECKONED_RAD = math.radians(1.0)  # wide beside what the gyros lose in an alignment
_LATEST_IMU_S = 0.25  # no driver holds its samples longer: more is an offset between two clocks
_CRUISING_MPS = 1.0  # a trial may find this much in the noise of the first positions
_COUNTED_TWICE = 0.01  # the share of what a trial has found that a refined start keeps
_WIDER = 10.0  # times a variance
_IN_HAND_M = 0.3  # a device that stays put takes this sigma for its reach


class Rest(NamedTuple):
    """How still an alignment found the vehicle."""

    sigma_mps: float
    held: bool  # so still that the filter takes it to be at rest


def copied(hypothesis: Hypothesis) -> Hypothesis:
    copy = new_hypotheses()
    np.asarray(copy)[0] = hypothesis
    return copy[0]


class Learnt:
    """What the filter and the aids had found out by the end of the first run."""

    def __init__(self, last: Hypothesis, config: Config) -> None:
        estimator, memory = last["estimator"], last["memory"]
        self._aids = copied(last)["aids"]
        self._estimate = estimator["estimate"].copy()
        self._sigmas = np.sqrt(np.abs(estimator["covariance"].diagonal()))
        self._mounting = estimator["q_pb"].copy(), estimator["base_p"].copy()
        self._verdicts, self._axes_fault = (
            memory["track"]["verdict"].copy(),
            memory["axes"]["fault"],
        )
        # A fault of the mounting was there before it showed, and has bent the estimates.
        self.misaligned = bool(self._axes_fault or memory["axes"]["askew"])
        if self.misaligned or memory["axes"]["faults_seen"]:
            self._sigmas[:] = math.inf
        self.lever_m2 = norm(vec(last["control"]["sensor_b"])) ** 2
        self._errors = np.asarray(last["control"]["statuses"])["errors"].copy()
        self.imu_late_s = _imu_late_s(last, config)

    def tell(self, start: Hypothesis) -> None:
        """Every error state that will be needed joins now, so that all epochs have the same."""
        estimator, memory = start["estimator"], start["memory"]
        estimator["q_pb"][:], estimator["base_p"][:] = self._mounting
        memory["track"]["verdict"][:], memory["axes"]["fault"] = self._verdicts, self._axes_fault
        for number, _, module in registry.entries():
            if not (first := int(self._aids[module.name]["at"])):
                continue
            hooks.join(start, number)
            for i, state in enumerate(module.error_states):
                found, sigma = self._estimate[first + i], self._sigmas[first + i]
                rare = state.rare_sigma if abs(found) > 2.0 * state.sigma else 0.0
                if state.name and sigma < _WELL_FOUND * max(state.sigma, rare):
                    at = start["aids"][module.name]["at"] + i
                    estimator["estimate"][at] = estimator["prior_mean"][at] = found
        for number, had in enumerate(self._errors):
            errors = start["control"]["statuses"][number]["errors"]
            if had["lasting_at"]:
                errors["lasting_at"] = source_errors.join(estimator, hooks.LASTING_ROWS[number])
            if had["offset_at"]:
                errors["offset_at"] = source_errors.join(estimator, 3)
        for module in registry.modules():
            own, last = start["aids"][module.name], self._aids[module.name]
            if module.recall and (turn_rad := module.recall(start["control"], own, last)):
                relocation.turn(estimator, turn_rad)


def _imu_late_s(last: Hypothesis, config: Config) -> float:
    """Nothing is stamped before it happens, so fixes that seem early show that the IMU is late."""
    estimates = status.estimates(last)
    for entry in registry.having(ROLE_POSITION, SENSOR):
        for state in entry.module.error_states:
            if state.parameter.endswith(".delay") and state.name in estimates:
                beyond_s, sigma_s = estimates[state.name]
                delay_s = beyond_s + (config.parameters().get(state.parameter) or 0.0)
                return -delay_s if 3.0 * sigma_s < -delay_s < _LATEST_IMU_S else 0.0
    return 0.0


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
    if (placed := forward_pass.placed) is not None and not control["georeferenced"]:
        travel = travel_ned(first, placed, placed if facing is None else facing)
        base_e = sub(vec(placed["position_e"]), rotate(quat(placed["q_e_origin"]), travel))
        lla, on_earth = wgs84.to_geodetic(base_e), not math.isnan(placed["latitude_deg"])
        if on_earth:
            relocation.correct_gravity(estimator, lla)
        earth_rate = wgs84.OMEGA if on_earth else float(estimator["strapdown"]["earth_rate"])
        relocation.move_to(estimator, lla, earth_rate)
        position.set_origin(control, wgs84.to_geodetic(vec(placed["origin_e"])))
        control["georeferenced"] = on_earth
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
    return start


def under_way(start: Hypothesis, forward_pass: ForwardPass, sensor: SensorModel) -> Hypothesis:
    """The same start, had its alignment taken a smooth cruise for rest."""
    start = copied(start)
    estimator, control = start["estimator"], start["control"]
    estimator["estimate"][GYRO:ACCEL] = 0.0  # they hold the rate of turn
    estimator["covariance"][GYRO:ACCEL, GYRO:ACCEL] += sensor.gyro_bias_rad_per_s**2 * np.eye(3)
    resets.inflate(estimator, 0.0, resets.UNKNOWN_SPEED_MPS, ROUGH_TILT_RAD, _HEADING_RAD[0])
    _inflate_position(start, (resets.UNKNOWN_SPEED_MPS * forward_pass.unplaced_s) ** 2)
    decide.begin(start, int(control["heading_source"]), False)
    return start


def is_cruising(refined_start: Hypothesis, start: Hypothesis) -> bool:
    found_e, stated_e = (
        mechanization.get_ecef(each["estimator"]["strapdown"])[1] for each in (refined_start, start)
    )
    return norm(sub(found_e, stated_e)) > _CRUISING_MPS


def refined(start: Hypothesis, epoch: Array) -> Hypothesis:
    """For a rough start, once a trial has smoothed its first `epoch`.

    With its rough sigmas, the filter would leave the better values at the first measurement.
    """
    start = copied(start)
    estimator = start["estimator"]
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    mechanization.set_ecef(
        estimator["strapdown"], r_e, vec(epoch["velocity_e"]), quat(epoch["q_ep"])
    )
    estimator["estimate"][GYRO : GYRO + 3] = epoch["estimate"][GYRO : GYRO + 3]
    found = np.diag(epoch["variance"])
    found[:MOVING, :MOVING] = epoch["covariance"]
    taken, size = np.r_[ATTITUDE:POSITION, GYRO:ACCEL], int(estimator["size"])
    covariance = estimator["covariance"][:size, :size]
    noise = found[np.ix_(taken, taken)] / _COUNTED_TWICE
    covariance[:] = backward.narrowed(covariance, taken, noise)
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
    control["position_limit_m"][:] = math.inf
    # Even an arbitrary heading is given here: it must lead up to the start's.
    decide.begin(early, int(control["heading_source"]) or FROM_USER, bool(rest and rest.held))
    return early

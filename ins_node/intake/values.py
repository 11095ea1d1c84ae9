"""Converts IMU readings to SI, and drops the impossible."""

from __future__ import annotations

import math

from ins_node._compiled import entry_in_place, kernel
from ins_node._records import Records, new_records
from ins_node._types import Array, Vec3
from ins_node.geometry.vector import (
    dot,
    scale,
    store,
    sub,
    vec,
)
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.intake.notices import Notices
from ins_node.intake.samples import Sample, Scratch
from ins_node.intake.screening import (
    ACCEL_RANGE,
    ALTERNATING,
    GYRO_RANGE,
    HARD_LANDING,
    LONGEST_FALL_WINDOWS,
    LONGEST_SPIKE,
    NOT_FINITE,
    NOTICES,
    SATURATED,
    SPIKE,
    TURNS,
    WEIGHTLESS,
    Screening,
    flag,
    largest,
)
from ins_node.intake.symptoms import watch_repeats, watch_window

_GYRO_LEAP, _ACCEL_LEAP = 3.0, 100.0  # rad/s and m/s^2 in one sample: beyond smooth motion
_LEAP_OVER_JOLT = 6.0  # times the recent steps: a smaller leap is more of the same shaking
_JOLT_KEPT = 0.9  # per sample: a tap rings for some ten samples
_RINGING = 0.05  # of a leap: a real blow leaves more than this in the next sample
_FALL_SAMPLES = 3  # one or two weightless samples may be a driver's blanks
_LONGEST_TURN = 50  # samples: no gyro is that much faster or slower than its accelerometer


class Screen:
    def __init__(
        self, gyro_unit: str, accel_unit: str, gyro_range_deg: float, accel_range_g: float
    ) -> None:
        self._scratch = Scratch()
        self._states = new_records(Screening)
        self._state = state = self._states[0]
        state["gyro_to_si"] = math.radians(1.0) if gyro_unit == "deg/s" else 1.0
        state["accel_to_si"] = STANDARD_GRAVITY if accel_unit == "g" else 1.0
        state["gyro_range"] = math.radians(gyro_range_deg)
        state["accel_range"] = accel_range_g * STANDARD_GRAVITY

    @property
    def waiting(self) -> int:
        return int(self._state["holding"])

    def add(self, stamp_ns: Array, gyro: Array, accel: Array, notices: Notices) -> Array:
        samples = self._scratch.room(len(stamp_ns) + LONGEST_SPIKE)
        count, fault_seen = _screen(self._states, stamp_ns, gyro, accel, samples)
        if fault_seen:
            faults = self._state["faults"]
            if faults[SATURATED]:
                notices.add("imu_saturated", self._clipping(), faults[SATURATED])
            notices.take_counts(NOTICES, faults)
        return self._scratch.first(count)

    def flush(self, notices: Notices) -> None:
        """Nothing will come to vouch for a sample that is held."""
        notices.add(*NOTICES[SPIKE], self.waiting)
        self._state["holding"] = 0

    def _clipping(self) -> str:
        side = int(self._state["clipped"])
        peak, axis = float(self._state["peak"][side]), side // 2
        sensor, limit, more = "gyro", f"{math.degrees(peak):.0f} deg/s", ""
        if axis >= 3:
            sensor, limit = "accelerometer", f"{peak / STANDARD_GRAVITY:.1f} g"
            more = ", or damp the vibration"
        return (
            f"The IMU seems saturated: the {sensor}'s {'xyz'[axis % 3]} axis clips at {limit}, and "
            f"motion beyond that is lost. Choose a larger range in its driver{more}."
        )


@kernel
def _step(state: Screening, rate: Vec3, force: Vec3) -> float:
    """How far this lies from the last sample passed on, as a share of a leap."""
    return max(
        largest(sub(rate, vec(state["last"]))) / _GYRO_LEAP,
        largest(sub(force, vec(state["last"], 3))) / _ACCEL_LEAP,
    )


@entry_in_place
def _screen(
    states: Records[Screening], stamp_ns: Array, gyro: Array, accel: Array, samples: Records[Sample]
) -> tuple[int, bool]:
    state, count = states[0], 0
    state["fault_seen"] = False
    held = state["held"]
    for k in range(len(stamp_ns)):
        rate = scale(vec(gyro[k]), float(state["gyro_to_si"]))
        force = scale(vec(accel[k]), float(state["accel_to_si"]))
        rate, force = _unite(state, rate, force)
        landing = state["falling"] >= _FALL_SAMPLES
        if not math.isfinite(rate[0] + rate[1] + rate[2] + force[0] + force[1] + force[2]):
            flag(state, NOT_FINITE)
        elif largest(rate) > state["gyro_range"]:
            flag(state, GYRO_RANGE)
        elif largest(force) > state["accel_range"]:
            flag(state, HARD_LANDING if landing else ACCEL_RANGE)
        else:
            step, size = _step(state, rate, force), int(state["holding"])
            leaps = step > max(1.0, _LEAP_OVER_JOLT * state["jolt"])
            if size and not (leaps and size < LONGEST_SPIKE):
                state["holding"] = 0
                leap = _step(state, vec(held[size - 1]["gyro"]), vec(held[size - 1]["accel"]))
                # A blow rings on, or the motion stays. After a spike, all is as it was.
                spike = step < _RINGING * leap + state["jolt"]
                for i in range(size):
                    if spike:
                        flag(state, SPIKE)
                    else:
                        held_rate, held_force = vec(held[i]["gyro"]), vec(held[i]["accel"])
                        _accept(state, samples[count], held[i]["stamp_ns"], held_rate, held_force)
                        count += 1
                leaps = _step(state, rate, force) > max(1.0, _LEAP_OVER_JOLT * state["jolt"])
            if leaps and state["started"] and not landing:
                _fill(held[state["holding"]], stamp_ns[k], rate, force)
                state["holding"] += 1
            else:
                _accept(state, samples[count], stamp_ns[k], rate, force)
                count += 1
    return count, bool(state["fault_seen"])


@kernel
def _fill(sample: Sample, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    sample["stamp_ns"], sample["invented"], sample["blind"] = stamp_ns, False, False
    sample["clipped"] = 0
    store(sample["gyro"], rate)
    store(sample["accel"], force)


@kernel
def _accept(state: Screening, sample: Sample, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    step = _step(state, rate, force)
    if watch_repeats(state, rate, force):
        _fill(sample, stamp_ns, vec(state["last"]), vec(state["last"], 3))
        sample["blind"] = True
        return
    if state["started"]:
        state["jolt"] = max(step, _JOLT_KEPT * state["jolt"])
    # A sensor that never feels weight is not falling.
    weightless = largest(force) < WEIGHTLESS * STANDARD_GRAVITY
    falling = weightless and state["light_windows"] <= LONGEST_FALL_WINDOWS
    state["falling"] = state["falling"] + 1 if falling else 0
    watch_window(state, stamp_ns, rate, force)
    state["started"] = True
    _fill(sample, stamp_ns, rate, force)
    sample["clipped"] = state["clipped_axes"]


@kernel
def _unite(state: Screening, rate: Vec3, force: Vec3) -> tuple[Vec3, Vec3]:
    """Some drivers send each sensor in a message of its own, with zeros or NaN for the other."""
    has_rate, has_force = dot(rate, rate) > 0.0, dot(force, force) > 0.0
    if has_rate and has_force:
        state["turns"], state["gyros_turn"] = 0, False
        return rate, force
    state["turn_samples"] += 1
    if has_force and state["gyros_turn"]:
        state["turns"] += 1
        state["turn_samples"] = 0
    elif state["turn_samples"] > _LONGEST_TURN:
        state["turns"] = 0
    state["gyros_turn"] = not has_force
    if has_force:
        store(state["own_force"], force)
    else:
        store(state["own_rate"], rate)
    if state["turns"] < TURNS:
        return rate, force
    flag(state, ALTERNATING)
    return vec(state["own_rate"]), vec(state["own_force"])

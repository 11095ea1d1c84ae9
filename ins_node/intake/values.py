"""Converts IMU readings to SI, drops the impossible, and flags the suspect."""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import entry, kernel
from ins_node._records import Floats3, Ints, Records, new_records
from ins_node._types import Array, Vec3
from ins_node.geometry.vector import (
    ZERO,
    add,
    cross,
    dot,
    norm,
    scale,
    store,
    sub,
    vec,
)
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.intake.notices import Notices
from ins_node.intake.samples import Sample, Scratch

NOT_FINITE, GYRO_RANGE, ACCEL_RANGE, SPIKE, SATURATED, FROZEN, GYRO_UNIT, NO_WEIGHT = range(8)
_NOTICES = (
    ("imu_not_finite", "IMU samples with NaN or infinity were dropped."),
    (
        "gyro_out_of_range",
        "IMU samples beyond imu.gyro_range were dropped. If the rates are in deg/s, set "
        "imu.gyro_unit.",
    ),
    (
        "accel_out_of_range",
        "IMU samples beyond imu.accel_range were dropped. Check imu.accel_unit as well.",
    ),
    ("imu_spike", "Lone IMU samples that leapt far from their neighbours were dropped as spikes."),
    ("imu_saturated", "The IMU seems saturated: an axis stays at its largest value."),
    ("imu_frozen", "The IMU seems frozen: it repeats one sample exactly. Check its driver."),
    (
        "gyro_unit",
        "The gyro rates are implausible, or disagree with the turning of gravity. If they are in "
        "deg/s, set imu.gyro_unit.",
    ),
    (
        "no_weight",
        "The accelerometers feel far less than gravity. Unless it is falling, check "
        "imu.accel_unit, and that the topic is raw, with gravity included.",
    ),
)
_GYRO_LEAP, _ACCEL_LEAP = 15.0, 100.0  # rad/s and m/s^2 in one sample: beyond smooth motion
_SMALLEST_RANGE = (math.radians(120.0), 1.9 * STANDARD_GRAVITY)  # no sensor clips below these
_FROZEN_SAMPLES = 50  # noise does not repeat six readings this often, however coarse they are
_WINDOW_NS = 100_000_000  # averages vibration away, and is short beside a turn
_SUSPECT_WINDOWS = 10  # a second of doubt, so that one jolt raises no alarm
_LONGEST_FALL_WINDOWS = 30  # 3 s is a fall of 44 m
_SUSPECT_TILT_RATE = 0.2  # rad/s: tilting this fast must show in the accelerometers
_SUSPECT_RATE = 15.0  # rad/s: nothing turns this fast and feels only gravity


class _Screen(TypedDict):
    gyro_to_si: float
    accel_to_si: float
    gyro_range: float
    accel_range: float
    faults: Annotated[Ints, len(_NOTICES)]  # since they were last reported
    fault_seen: bool
    started: bool
    varied: bool
    after_spike: bool
    last: Annotated[Array, 6]
    peak: Annotated[Array, 6]
    at_peak: Annotated[Array, 6]
    repeats: int
    window_ns: int
    window_count: int
    window_rate: Floats3
    window_force: Floats3
    last_up: Floats3
    suspect_windows: int
    light_windows: int


class Screen:
    def __init__(
        self, gyro_unit: str, accel_unit: str, gyro_range_deg: float, accel_range_g: float
    ) -> None:
        self._scratch = Scratch()
        self._states = new_records(_Screen)
        self._state = state = self._states[0]
        state["gyro_to_si"] = math.radians(1.0) if gyro_unit == "deg/s" else 1.0
        state["accel_to_si"] = STANDARD_GRAVITY if accel_unit == "g" else 1.0
        state["gyro_range"] = math.radians(gyro_range_deg)
        state["accel_range"] = accel_range_g * STANDARD_GRAVITY

    def add(self, stamp_ns: Array, gyro: Array, accel: Array, notices: Notices) -> Array:
        samples = self._scratch.room(len(stamp_ns))
        count, fault_seen = _screen(self._states, stamp_ns, gyro, accel, samples)
        if fault_seen:
            notices.take_counts(_NOTICES, self._state["faults"])
        return self._scratch.first(count)


@kernel
def _flag(state: _Screen, fault: int) -> None:
    state["faults"][fault] += 1
    state["fault_seen"] = True


@kernel
def _largest(a: Vec3) -> float:
    return max(abs(a[0]), abs(a[1]), abs(a[2]))


@entry
def _screen(
    states: Records[_Screen], stamp_ns: Array, gyro: Array, accel: Array, samples: Records[Sample]
) -> tuple[int, bool]:
    state, count = states[0], 0
    state["fault_seen"] = False
    for k in range(len(stamp_ns)):
        rate = scale(vec(gyro[k]), float(state["gyro_to_si"]))
        force = scale(vec(accel[k]), float(state["accel_to_si"]))
        leaps = (
            _largest(sub(rate, vec(state["last"]))) > _GYRO_LEAP
            or _largest(sub(force, vec(state["last"], 3))) > _ACCEL_LEAP
        )
        if not math.isfinite(rate[0] + rate[1] + rate[2] + force[0] + force[1] + force[2]):
            _flag(state, NOT_FINITE)
        elif _largest(rate) > state["gyro_range"]:
            _flag(state, GYRO_RANGE)
        elif _largest(force) > state["accel_range"]:
            _flag(state, ACCEL_RANGE)
        elif leaps and state["started"] and not state["after_spike"]:
            state["after_spike"] = True  # if the next one is as far, the motion is real
            _flag(state, SPIKE)
        else:
            _watch_repeats(state, rate, force)
            _watch_unit(state, stamp_ns[k], rate, force)
            state["started"], state["after_spike"] = True, False
            sample = samples[count]
            sample["stamp_ns"], sample["invented"] = stamp_ns[k], False
            store(sample["gyro"], rate)
            store(sample["accel"], force)
            count += 1
    return count, bool(state["fault_seen"])


@kernel
def _watch_repeats(state: _Screen, rate: Vec3, force: Vec3) -> None:
    last, peak, at_peak = state["last"], state["peak"], state["at_peak"]
    same, clipped = True, False
    for axis, value in enumerate(rate + force):
        repeated = value == last[axis]
        same = same and repeated
        last[axis] = value
        if abs(value) > _SMALLEST_RANGE[axis // 3]:
            peak[axis] = max(peak[axis], abs(value))
            at_peak[axis] = at_peak[axis] + 1 if repeated and abs(value) == peak[axis] else 0
            clipped = clipped or at_peak[axis] >= 2
    if clipped:
        _flag(state, SATURATED)
    # An ideal sensor in a simulator repeats itself from the start, and is not frozen.
    state["varied"] = state["varied"] or (state["started"] and not same)
    state["repeats"] = state["repeats"] + 1 if same else 0
    if state["varied"] and state["repeats"] >= _FROZEN_SAMPLES:
        _flag(state, FROZEN)


@kernel
def _watch_unit(state: _Screen, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    """Rates in deg/s promise 57 times more tilting than the accelerometers then show."""
    store(state["window_rate"], add(vec(state["window_rate"]), rate))
    store(state["window_force"], add(vec(state["window_force"]), force))
    state["window_count"] += 1
    elapsed_ns = stamp_ns - state["window_ns"]
    if 0 <= elapsed_ns < _WINDOW_NS:
        return
    mean_rate = scale(vec(state["window_rate"]), 1.0 / state["window_count"])
    up = scale(vec(state["window_force"]), 1.0 / max(norm(vec(state["window_force"])), 1e-9))
    promised = scale(cross(up, mean_rate), float(elapsed_ns) * 1e-9)
    shown = dot(sub(up, vec(state["last_up"])), promised) / max(dot(promised, promised), 1e-18)
    # Anything swung on an arm feels a steady force too, but a larger one than gravity.
    weight = norm(vec(state["window_force"])) / state["window_count"] / STANDARD_GRAVITY
    unmoved = norm(cross(up, mean_rate)) > _SUSPECT_TILT_RATE and abs(shown) < 0.2
    state["light_windows"] = state["light_windows"] + 1 if weight < 0.2 else 0
    if state["light_windows"] > _LONGEST_FALL_WINDOWS:
        _flag(state, NO_WEIGHT)
    if abs(weight - 1.0) < 0.1 and (unmoved or norm(mean_rate) > _SUSPECT_RATE):
        state["suspect_windows"] += 1
        if state["suspect_windows"] >= _SUSPECT_WINDOWS:
            _flag(state, GYRO_UNIT)
    else:
        state["suspect_windows"] = max(0, state["suspect_windows"] - 1)
    state["window_ns"], state["window_count"] = stamp_ns, 0
    store(state["last_up"], up)
    store(state["window_rate"], ZERO)
    store(state["window_force"], ZERO)

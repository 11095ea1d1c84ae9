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
    add_scaled,
    cross,
    dot,
    exp,
    norm,
    scale,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.intake.notices import Notices
from ins_node.intake.samples import Sample, Scratch

INCREMENTS_CURE = (
    "That is gravity over one interval, so the driver seems to send increments of velocity and "
    "angle: have it divide both by the interval. If it removes gravity instead, use its raw topic."
)
NOT_FINITE, GYRO_RANGE, ACCEL_RANGE, HARD_LANDING, SPIKE, FROZEN = range(6)
GYRO_UNIT, NO_WEIGHT, INCREMENTS, GYRO_ZERO, ALTERNATING, SATURATED = range(6, 12)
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
    ("hard_landing", "A fall ended in a shock beyond imu.accel_range, which was left out."),
    ("imu_spike", "Lone IMU samples that leapt far from their neighbours were dropped as spikes."),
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
    ("imu_increments", f"The accelerometers feel far less than gravity. {INCREMENTS_CURE}"),
    (
        "gyro_zero",
        "The gyro rates are exactly zero while the accelerometers show motion. If this is the "
        "accelerometer's own topic, use the one that has both; if not, switch the gyro on in the "
        "driver.",
    ),
    (
        "imu_alternating",
        "Gyro and accelerometer readings alternate, in separate messages. Each was paired with the "
        "other's latest, which costs accuracy. Have the driver unite them in one message.",
    ),
)

_GYRO_LEAP, _ACCEL_LEAP = 15.0, 100.0  # rad/s and m/s^2 in one sample: beyond smooth motion
_LEAP_OVER_JOLT = 6.0  # times the recent steps: a smaller leap is more of the same shaking
_JOLT_KEPT = 0.9  # per sample: a tap rings for some ten samples
_RINGING = 0.05  # of a leap: a real blow leaves more than this in the next sample
_WEIGHTLESS = 0.2  # g: drag and bias leave less than this in a fall
_FALL_SAMPLES = 3  # one or two weightless samples may be a driver's blanks

_SMALLEST_RANGE = (math.radians(95.0), 1.45 * STANDARD_GRAVITY)  # no sensor clips below these
_USUAL_RANGE = (math.radians(125.0), 2.0 * STANDARD_GRAVITY)  # and these, doubled again and again
_NEAR_PEAK = 0.02  # of the peak: free motion comes this near more often than it hits the peak
_CLIPPED_HITS = 3  # more hits than near misses: two equal peaks happen by chance
_HITS_KEPT = 10  # either way, so that old evidence is soon outweighed

_LEAST_NOISE = 1e-6  # rad/s or m/s^2: above a simulator's rounding, and below any sensor's step
_NOISE_GAIN = 1.0 / 64  # per sample: one blow is not noise
_NOISY_SHARE = 0.1  # of samples that turn back: nearly all with noise, and few in ideal motion
_FROZEN_SAMPLES = 50  # noise does not repeat six readings this often, however coarse they are
_TURNS = 3  # from a gyro's message to an accelerometer's: a simulator's fall makes one
_LONGEST_TURN = 50  # samples: no gyro is that much faster or slower than its accelerometer

_WINDOW_NS = 100_000_000  # averages vibration away, and is short beside a turn
_SUSPECT_WINDOWS = 10  # a second of doubt, so that one jolt raises no alarm
_LONGEST_FALL_WINDOWS = 30  # 3 s is a fall of 44 m
_INCREMENT_TOLERANCE = 0.15  # of gravity: scale errors and a lost sample in a window
_SUSPECT_TILT_RATE = 0.2  # rad/s: tilting this fast must show in the accelerometers
_SUSPECT_RATE = 15.0  # rad/s: nothing turns this fast and feels only gravity
# A multirotor feels its thrust and not its tilt, but it keeps within these at one g.
_STEEPEST_COS = math.cos(math.radians(60.0))
_LEANING_COS, _LONGEST_LEAN_WINDOWS = math.cos(math.radians(35.0)), 100  # for up to 10 s
_FASTEST_FLIGHT_RATE = 5.0  # rad/s
_LEVELLING_GAIN = 0.01  # per window: over 10 s, a bias of 2 deg/s tilts by only 20 degrees
_MOVED_RAD = 0.02  # of the force's direction: 0.2 m/s^2, a gentle start, and above any noise


class _Screen(TypedDict):
    gyro_to_si: float
    accel_to_si: float
    gyro_range: float
    accel_range: float
    faults: Annotated[Ints, SATURATED + 1]  # since they were last reported
    fault_seen: bool
    started: bool
    last: Annotated[Array, 6]
    # Spikes
    jolt: float  # the largest recent step, as a share of a leap
    falling: int  # samples
    holding: bool
    held: Sample  # it leapt, and the next sample will show why
    # Noise, freezing and clipping
    last_step: Annotated[Array, 6]
    noisy_share: float
    was_noisy: bool  # when the repeats began
    repeats: int
    peak: Annotated[Array, 12]  # of each axis, upwards and downwards
    hits: Annotated[Ints, 12]
    clipped: int  # the latest to clip, as an index of `peak`
    # Separate messages
    turns: int
    turn_samples: int
    gyros_turn: bool
    own_rate: Floats3
    own_force: Floats3
    # Windows
    window_ns: int
    window_count: int
    window_rate: Floats3
    window_force: Floats3
    last_up: Floats3
    gyro_up: Floats3  # where the gyros put the vertical
    leaning_windows: int
    suspect_windows: int
    light_windows: int
    gyro_spoke: bool  # in this window
    silent_up: Floats3  # when the gyros fell silent
    silent_windows: int  # with motion since then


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

    @property
    def waiting(self) -> int:
        return int(self._state["holding"])

    def add(self, stamp_ns: Array, gyro: Array, accel: Array, notices: Notices) -> Array:
        samples = self._scratch.room(len(stamp_ns) + 1)
        count, fault_seen = _screen(self._states, stamp_ns, gyro, accel, samples)
        if fault_seen:
            faults = self._state["faults"]
            if faults[SATURATED]:
                notices.add("imu_saturated", self._clipping(), faults[SATURATED])
            notices.take_counts(_NOTICES, faults)
        return self._scratch.first(count)

    def flush(self, notices: Notices) -> None:
        """Nothing will come to vouch for a sample that is held."""
        notices.add(*_NOTICES[SPIKE], self.waiting)
        self._state["holding"] = False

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
def is_increment(force_mps2: float, interval_s: float) -> bool:
    """Whether this is the speed that gravity gives in one interval."""
    return abs(force_mps2 - STANDARD_GRAVITY * interval_s) < _INCREMENT_TOLERANCE * force_mps2


@kernel
def _flag(state: _Screen, fault: int) -> None:
    state["faults"][fault] += 1
    state["fault_seen"] = True


@kernel
def _largest(a: Vec3) -> float:
    return max(abs(a[0]), abs(a[1]), abs(a[2]))


@kernel
def _step(state: _Screen, rate: Vec3, force: Vec3) -> float:
    """How far this lies from the last sample passed on, as a share of a leap."""
    return max(
        _largest(sub(rate, vec(state["last"]))) / _GYRO_LEAP,
        _largest(sub(force, vec(state["last"], 3))) / _ACCEL_LEAP,
    )


@entry
def _screen(
    states: Records[_Screen], stamp_ns: Array, gyro: Array, accel: Array, samples: Records[Sample]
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
            _flag(state, NOT_FINITE)
        elif _largest(rate) > state["gyro_range"]:
            _flag(state, GYRO_RANGE)
        elif _largest(force) > state["accel_range"]:
            _flag(state, HARD_LANDING if landing else ACCEL_RANGE)
        else:
            if state["holding"]:
                state["holding"] = False
                leap = _step(state, vec(held["gyro"]), vec(held["accel"]))
                # A blow rings on, or the motion stays. After a spike, all is as it was.
                if _step(state, rate, force) < _RINGING * leap + state["jolt"]:
                    _flag(state, SPIKE)
                else:
                    held_rate, held_force = vec(held["gyro"]), vec(held["accel"])
                    _accept(state, samples[count], held["stamp_ns"], held_rate, held_force)
                    count += 1
            leaps = _step(state, rate, force) > max(1.0, _LEAP_OVER_JOLT * state["jolt"])
            if leaps and state["started"] and not landing:
                state["holding"] = True
                _fill(held, stamp_ns[k], rate, force)
            else:
                _accept(state, samples[count], stamp_ns[k], rate, force)
                count += 1
    return count, bool(state["fault_seen"])


@kernel
def _fill(sample: Sample, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    sample["stamp_ns"], sample["invented"] = stamp_ns, False
    store(sample["gyro"], rate)
    store(sample["accel"], force)


@kernel
def _accept(state: _Screen, sample: Sample, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    if state["started"]:
        state["jolt"] = max(_step(state, rate, force), _JOLT_KEPT * state["jolt"])
    # A sensor that never feels weight is not falling.
    weightless = _largest(force) < _WEIGHTLESS * STANDARD_GRAVITY
    falling = weightless and state["light_windows"] <= _LONGEST_FALL_WINDOWS
    state["falling"] = state["falling"] + 1 if falling else 0
    _watch_repeats(state, rate, force)
    _watch_window(state, stamp_ns, rate, force)
    state["started"] = True
    _fill(sample, stamp_ns, rate, force)


@kernel
def _unite(state: _Screen, rate: Vec3, force: Vec3) -> tuple[Vec3, Vec3]:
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
    if state["turns"] < _TURNS:
        return rate, force
    _flag(state, ALTERNATING)
    return vec(state["own_rate"]), vec(state["own_force"])


@kernel
def _watch_repeats(state: _Screen, rate: Vec3, force: Vec3) -> None:
    """An ideal sensor in a simulator repeats itself too, but it has no noise before that."""
    last, last_step = state["last"], state["last_step"]
    same, turned_back, clipped = True, False, False
    for axis, value in enumerate(rate + force):
        step = value - last[axis]
        same = same and step == 0.0
        last[axis] = value
        if abs(step) > _LEAST_NOISE:
            turned_back = turned_back or step * last_step[axis] < 0.0
            last_step[axis] = step
        if abs(value) > _SMALLEST_RANGE[axis // 3] and _clips(state, axis, value):
            clipped = True
    state["noisy_share"] += _NOISE_GAIN * ((1.0 if turned_back else 0.0) - state["noisy_share"])
    if same:
        state["repeats"] += 1
    else:
        state["repeats"], state["was_noisy"] = 0, state["noisy_share"] > _NOISY_SHARE
    if clipped and state["turns"] < _TURNS:
        _flag(state, SATURATED)
    if state["was_noisy"] and state["repeats"] >= _FROZEN_SAMPLES:
        _flag(state, FROZEN)


@kernel
def _clips(state: _Screen, axis: int, value: float) -> bool:
    """Clipped readings pile up on one value, whether in a row or at the tips of a vibration."""
    side, size = 2 * axis + (1 if value < 0.0 else 0), abs(value)
    peak, hits = float(state["peak"][side]), int(state["hits"][side])
    if size == peak:
        hits = min(hits + 1, _HITS_KEPT)
    elif abs(size - peak) < _NEAR_PEAK * peak:
        hits = max((hits if size < peak else min(hits, 0)) - 1, -_HITS_KEPT)
    elif size > peak:
        hits = 1
    state["peak"][side], state["hits"][side] = max(peak, size), hits
    if size != peak or hits < _CLIPPED_HITS:
        return False
    # An ideal sensor in a steady turn also stays at its peak, but hardly at a usual range.
    doublings = math.log(size / _USUAL_RANGE[axis // 3]) / math.log(2.0)
    at_usual_range = abs(doublings - math.floor(doublings + 0.5)) < 0.1 * _NEAR_PEAK
    if not (at_usual_range or (state["was_noisy"] and state["repeats"] == 0)):
        return False
    state["clipped"] = side
    return True


@kernel
def _watch_window(state: _Screen, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    store(state["window_rate"], add(vec(state["window_rate"]), rate))
    store(state["window_force"], add(vec(state["window_force"]), force))
    state["window_count"] += 1
    state["gyro_spoke"] = state["gyro_spoke"] or _largest(rate) > 0.0
    elapsed_ns = stamp_ns - state["window_ns"]
    if state["started"] and 0 <= elapsed_ns < _WINDOW_NS:
        return
    count, elapsed_s = int(state["window_count"]), float(elapsed_ns) * 1e-9
    mean_rate = scale(vec(state["window_rate"]), 1.0 / count)
    force_mps2 = norm(vec(state["window_force"])) / count
    up = scale(vec(state["window_force"]), 1.0 / max(force_mps2 * count, 1e-9))
    weight = force_mps2 / STANDARD_GRAVITY
    state["light_windows"] = state["light_windows"] + 1 if weight < _WEIGHTLESS else 0
    if state["light_windows"] > _LONGEST_FALL_WINDOWS:
        _flag(state, INCREMENTS if is_increment(force_mps2, elapsed_s / count) else NO_WEIGHT)
    _watch_unit(state, mean_rate, up, weight, elapsed_s)
    _watch_silence(state, up, weight)
    state["window_ns"], state["window_count"], state["gyro_spoke"] = stamp_ns, 0, False
    store(state["last_up"], up)
    store(state["window_rate"], ZERO)
    store(state["window_force"], ZERO)


@kernel
def _watch_unit(state: _Screen, rate: Vec3, up: Vec3, weight: float, elapsed_s: float) -> None:
    """Rates in deg/s promise 57 times more tilting than the accelerometers then show."""
    gyro_up = up
    if state["started"] and 0.0 < elapsed_s < 1.0:  # across a gap, the gyros know nothing
        gyro_up = unrotate(exp(scale(rate, elapsed_s)), vec(state["gyro_up"]))
        gyro_up = add_scaled(gyro_up, up, _LEVELLING_GAIN)
        gyro_up = scale(gyro_up, 1.0 / max(norm(gyro_up), 1e-9))
    store(state["gyro_up"], gyro_up)
    promised = scale(cross(up, rate), elapsed_s)
    shown = dot(sub(up, vec(state["last_up"])), promised) / max(dot(promised, promised), 1e-18)
    unmoved = norm(cross(up, rate)) > _SUSPECT_TILT_RATE and abs(shown) < 0.2
    upright = dot(gyro_up, up)
    state["leaning_windows"] = state["leaning_windows"] + 1 if upright < _LEANING_COS else 0
    may_fly = (
        upright > _STEEPEST_COS
        and state["leaning_windows"] < _LONGEST_LEAN_WINDOWS
        and norm(rate) < _FASTEST_FLIGHT_RATE
    )
    # Anything swung on an arm feels a steady force too, but a larger one than gravity.
    if abs(weight - 1.0) < 0.1 and ((unmoved and not may_fly) or norm(rate) > _SUSPECT_RATE):
        state["suspect_windows"] += 1
        if state["suspect_windows"] >= _SUSPECT_WINDOWS:
            _flag(state, GYRO_UNIT)
    else:
        state["suspect_windows"] = max(0, state["suspect_windows"] - 1)


@kernel
def _watch_silence(state: _Screen, up: Vec3, weight: float) -> None:
    """Gyros may read exactly zero at rest, by a dead band, and on a simulator's straight road."""
    if state["gyro_spoke"] or not state["was_noisy"] or weight < _WEIGHTLESS:
        state["silent_windows"] = 0
        store(state["silent_up"], up)
    elif norm(sub(up, vec(state["silent_up"]))) > _MOVED_RAD:
        state["silent_windows"] += 1
        if state["silent_windows"] >= _SUSPECT_WINDOWS:
            _flag(state, GYRO_ZERO)
    else:
        state["silent_windows"] = max(0, state["silent_windows"] - 1)

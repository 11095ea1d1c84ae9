"""Flags IMU readings that are possible but suspect: frozen, clipped, or in the wrong unit."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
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
from ins_node.intake import repeats
from ins_node.intake.screening import (
    FROZEN,
    GYRO_UNIT,
    GYRO_ZERO,
    INCREMENTS,
    LONGEST_FALL_WINDOWS,
    NO_WEIGHT,
    SATURATED,
    TURNS,
    WEIGHTLESS,
    Screening,
    flag,
    largest,
)

_SMALLEST_RANGE = (math.radians(95.0), 1.45 * STANDARD_GRAVITY)  # no sensor clips below these
_USUAL_RANGE = (math.radians(125.0), 2.0 * STANDARD_GRAVITY)  # and these, doubled again and again
_NEAR_PEAK = 0.02  # of the peak: free motion comes this near more often than it hits the peak
_CLIPPED_HITS = 3  # more hits than near misses: two equal peaks happen by chance
_HITS_KEPT = 10  # either way, so that old evidence is soon outweighed

_LEAST_NOISE = 1e-6  # rad/s or m/s^2: above a simulator's rounding, and below any sensor's step
_FROZEN = 40.0  # evidence: nine repeats in a row, of a sensor that had none
_REPORTED_SAMPLES = 50  # fewer are a hiccup

_WINDOW_NS = 100_000_000  # averages vibration away, and is short beside a turn
_SUSPECT_WINDOWS = 10  # a second of doubt, so that one jolt raises no alarm
_INCREMENT_TOLERANCE = 0.15  # of gravity: scale errors and a lost sample in a window
_DRAG_WINDOWS = 300  # a sensor that has felt weight may fall this long, but then it feels drag
_QUIET_STEP = 0.015  # rad/s between samples
_SUSPECT_TILT_RATE = 0.2  # rad/s: tilting this fast must show in the accelerometers
_SUSPECT_RATE = 15.0  # rad/s: nothing turns this fast and feels only gravity
# A multirotor feels its thrust and not its tilt, but it keeps within these at one g.
_STEEPEST_COS = math.cos(math.radians(60.0))
_LEANING_COS, _LONGEST_LEAN_WINDOWS = math.cos(math.radians(35.0)), 100  # for up to 10 s
_FASTEST_FLIGHT_RATE = 5.0  # rad/s
_LEVELLING_GAIN = 0.01  # per window: over 10 s, a bias of 2 deg/s tilts by only 20 degrees
_MOVED_RAD = 0.02  # of the force's direction: 0.2 m/s^2, a gentle start, and above any noise


@kernel
def is_increment(force_mps2: float, interval_s: float) -> bool:
    """Whether this is the speed that gravity gives in one interval."""
    return abs(force_mps2 - STANDARD_GRAVITY * interval_s) < _INCREMENT_TOLERANCE * force_mps2


@kernel
def watch_repeats(state: Screening, rate: Vec3, force: Vec3) -> bool:
    """Returns whether the IMU is blind. Even in free fall, a noisy one never reads all zeros."""
    repeats.add(state["repeats"], sum(rate + force), _LEAST_NOISE)
    zeros = rate == force == ZERO and repeats.is_noisy(state["repeats"])
    if zeros or repeats.evidence(state["repeats"]) > _FROZEN:
        if state["repeats"]["run"] >= _REPORTED_SAMPLES:
            flag(state, FROZEN)
        return True
    last, clipped = state["last"], 0
    for axis, value in enumerate(rate + force):
        if axis < 3:
            state["window_step"] = max(state["window_step"], abs(value - last[axis]))
        last[axis] = value
        if abs(value) > _SMALLEST_RANGE[axis // 3] and _clips(state, axis, value):
            clipped |= 1 << axis
    state["clipped_axes"] = clipped if state["turns"] < TURNS else 0
    if state["clipped_axes"]:
        flag(state, SATURATED)
    return False


@kernel
def _clips(state: Screening, axis: int, value: float) -> bool:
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
    if not (at_usual_range or (repeats.is_noisy(state["repeats"]) and not state["repeats"]["run"])):
        return False
    state["clipped"] = side
    return True


@kernel
def watch_window(state: Screening, stamp_ns: int, rate: Vec3, force: Vec3) -> None:
    store(state["window_rate"], add(vec(state["window_rate"]), rate))
    store(state["window_force"], add(vec(state["window_force"]), force))
    state["window_count"] += 1
    state["gyro_spoke"] = state["gyro_spoke"] or largest(rate) > 0.0
    elapsed_ns = stamp_ns - state["window_ns"]
    if state["started"] and 0 <= elapsed_ns < _WINDOW_NS:
        return
    count, elapsed_s = int(state["window_count"]), float(elapsed_ns) * 1e-9
    mean_rate = scale(vec(state["window_rate"]), 1.0 / count)
    force_mps2 = norm(vec(state["window_force"])) / count
    up = scale(vec(state["window_force"]), 1.0 / max(force_mps2 * count, 1e-9))
    weight = force_mps2 / STANDARD_GRAVITY
    state["light_windows"] = state["light_windows"] + 1 if weight < WEIGHTLESS else 0
    state["felt_weight"] = state["felt_weight"] or abs(weight - 1.0) < WEIGHTLESS
    quiet = repeats.is_noisy(state["repeats"]) and 0.0 < state["window_step"] < _QUIET_STEP
    state["gyros_quiet"], state["window_step"] = state["gyros_quiet"] or (quiet and count > 2), 0.0
    if state["light_windows"] > (_DRAG_WINDOWS if state["felt_weight"] else LONGEST_FALL_WINDOWS):
        flag(state, INCREMENTS if is_increment(force_mps2, elapsed_s / count) else NO_WEIGHT)
    _watch_unit(state, mean_rate, up, weight, elapsed_s)
    _watch_silence(state, up, weight)
    state["window_ns"], state["window_count"], state["gyro_spoke"] = stamp_ns, 0, False
    store(state["last_up"], up)
    store(state["window_rate"], ZERO)
    store(state["window_force"], ZERO)


@kernel
def _watch_unit(state: Screening, rate: Vec3, up: Vec3, weight: float, elapsed_s: float) -> None:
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
    on_axis = abs(abs(dot(up, rate)) * weight - norm(rate)) < 0.1 * norm(rate)
    spins = state["gyros_quiet"] and on_axis and norm(rate) > _FASTEST_FLIGHT_RATE
    if (
        not spins
        and abs(weight - 1.0) < 0.1
        and ((unmoved and not may_fly) or norm(rate) > _SUSPECT_RATE)
    ):
        state["suspect_windows"] += 1
        if state["suspect_windows"] >= _SUSPECT_WINDOWS:
            flag(state, GYRO_UNIT)
    else:
        state["suspect_windows"] = max(0, state["suspect_windows"] - 1)


@kernel
def _watch_silence(state: Screening, up: Vec3, weight: float) -> None:
    """Gyros may read exactly zero at rest, by a dead band, and on a simulator's straight road."""
    if state["gyro_spoke"] or not repeats.is_noisy(state["repeats"]) or weight < WEIGHTLESS:
        state["silent_windows"] = 0
        store(state["silent_up"], up)
    elif norm(sub(up, vec(state["silent_up"]))) > _MOVED_RAD:
        state["silent_windows"] += 1
        if state["silent_windows"] >= _SUSPECT_WINDOWS:
            flag(state, GYRO_ZERO)
    else:
        state["silent_windows"] = max(0, state["silent_windows"] - 1)

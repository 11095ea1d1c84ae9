"""Takes evenly spaced samples from a recording, and makes sure that the IMU was at rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.geometry.wgs84 import STANDARD_GRAVITY

SHORTEST_S = 10.0  # the fit then spans a decade, from 0.2 s to a quarter of this
_FEWEST_SAMPLES = 100  # they give a sigma to within 7 %
# How far one-second means may range, in rad/s and m/s^2. A rocking vehicle stays inside; a touch
# does not.
_RANGE = np.repeat([math.radians(1.0), 0.25], 3)
_LARGEST_BIAS_RAD_PER_S = math.radians(10.0)  # beyond even a cheap gyro's bias at switch-on
_GRAVITY_SHARE = 0.25  # by which it may be off: more than any bias, and less than any wrong unit
_LONG_PERCENTILE = 99  # of the steps: it finds the pauses between bursts of under 100 samples
_GAP_INTERVALS = 5  # of those long steps: more than jitter or a few lost samples
_RATE_ROUNDING_HZ = 1e-6  # so that a whole rate is not rounded up to one more
# A jolt is a step between one-second means of this many times the 90th percentile. For Gaussian
# noise that is ten sigma, which no length of recording reaches by chance.
_JOLT_RATIO, _USUAL_PERCENTILE = 6, 90
_LEAST_JOLT = _RANGE * 1e-4  # for a coarsely quantised sensor, whose usual step is zero


@dataclass(frozen=True)
class Rest:
    """Samples in SI units."""

    gyro: Array
    accel: Array
    rate_hz: float
    warnings: list[str]

    @property
    def duration_s(self) -> float:
        return len(self.gyro) / self.rate_hz


def at_rest(time_s: Array, readings: Array) -> Rest:
    """`readings` is (n, 6), gyros first. Messages give times as they are in `time_s`."""
    usable = np.asarray(np.isfinite(readings).all(axis=1))
    usable[1:] &= (np.diff(time_s) != 0) | np.any(readings[1:] != readings[:-1], axis=1)
    warnings = []
    if not usable.all():
        warnings.append(f"Left out {np.sum(~usable)} samples that were repeats or not finite.")
        time_s, readings = time_s[usable], readings[usable]
    if len(time_s) < _FEWEST_SAMPLES:
        raise _too_short(f"{len(time_s)} usable samples")
    # Only the order and the mean rate matter. Some drivers stamp in bursts, so a gap is judged
    # against the long steps and not the median one.
    steps_s = np.diff(time_s)
    long_step_s = np.percentile(steps_s, _LONG_PERCENTILE)
    if long_step_s <= 0:
        raise InsError("The IMU's stamps do not advance. Set imu.stamp_source, and imu.rate.")
    gaps = np.abs(steps_s) > _GAP_INTERVALS * long_step_s
    covered_s = float(steps_s[~gaps].sum())
    if covered_s < SHORTEST_S:
        raise _too_short(f"{covered_s:.3g} s")
    if gaps.any():
        total_s = np.abs(steps_s[gaps]).sum()
        warnings.append(f"Closed up {gaps.sum()} jumps in the stamps, {total_s:.3g} s in all.")
    rate_hz = float(np.sum(~gaps)) / covered_s
    size = math.ceil(rate_hz - _RATE_ROUNDING_HZ)
    count = len(readings) // size
    means = readings[: count * size].reshape(count, size, 6).mean(axis=1)
    begins_s, ends_s = time_s[::size], time_s[size - 1 :: size]
    _check_still(means, begins_s, ends_s)
    _check_plausible(means)
    warnings += _jolts(means, begins_s)
    return Rest(readings[:, :3], readings[:, 3:], rate_hz, warnings)


def _too_short(size: str) -> InsError:
    return InsError(
        f"The recording is too short: {size}. White noise takes at least {SHORTEST_S:g} s and "
        f"{_FEWEST_SAMPLES} samples, and bias instability takes hours."
    )


def _check_still(means: Array, begins_s: Array, ends_s: Array) -> None:
    ranges = np.ptp(means, axis=0)
    if np.all(ranges <= _RANGE):
        return
    # Tighter limits for the advice, which is then sure to pass however the seconds are cut.
    first, last = _longest_run(means, _RANGE / 2)
    start_s, end_s = math.ceil(begins_s[first]), math.floor(ends_s[last]) - 1
    start_s += start_s > 0
    advice = f"It is never still for {SHORTEST_S:g} s."
    if end_s - start_s > SHORTEST_S:
        advice = f"To use its longest steady stretch, pass --start {start_s} --end {end_s}."
    raise InsError(
        f"The IMU is not at rest: its one-second means range over "
        f"{math.degrees(ranges[:3].max()):.3g} deg/s and {ranges[3:].max():.3g} m/s^2. {advice}"
    )


def _longest_run(means: Array, limits: Array) -> tuple[int, int]:
    best, first, low, high = (0, 0), 0, means[0], means[0]
    for index, row in enumerate(means):
        low, high = np.minimum(low, row), np.maximum(high, row)
        if np.any(high - low > limits):
            first, low, high = index, row, row
        if index - first > best[1] - best[0]:
            best = first, index
    return best


def _check_plausible(means: Array) -> None:
    rate, force = np.linalg.norm(means.mean(axis=0).reshape(2, 3), axis=1)
    if abs(force / STANDARD_GRAVITY - 1) > _GRAVITY_SHARE:
        raise InsError(
            f"At rest the accelerometers must read gravity, 9.8 m/s^2, and these read {force:.3g}. "
            "Check imu.accel_unit, and that the driver does not remove gravity."
        )
    if rate > _LARGEST_BIAS_RAD_PER_S:
        raise InsError(
            f"The gyros read a steady {math.degrees(rate):.3g} deg/s. Either the IMU is not at "
            "rest, or imu.gyro_unit is wrong."
        )


def _jolts(means: Array, begins_s: Array) -> list[str]:
    """A nudge too small to count as motion still ruins the long end of the curve."""
    steps = np.abs(np.diff(means, axis=0))
    usual = np.percentile(steps, _USUAL_PERCENTILE, axis=0)
    jolted = np.flatnonzero(np.any(steps > _JOLT_RATIO * usual + _LEAST_JOLT, axis=1))
    if len(jolted) == 0:
        return []
    return [
        f"The IMU was not quite at rest: it was disturbed in {len(jolted)} of the seconds from "
        f"{begins_s[jolted[0]]:.0f} s to {begins_s[jolted[-1] + 1]:.0f} s, which inflates the "
        "figures. --start and --end choose a quieter stretch."
    ]

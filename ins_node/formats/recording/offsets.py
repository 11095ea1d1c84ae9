"""Finds an offset between a table's clock and the IMU's, though neither says when a row arrived."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ins_node._types import Array
from ins_node.formats.aid_csv import AidCsv
from ins_node.formats.recording.outline import BIN_NS, BINS, Outline
from ins_node.formats.recording.stretch import TimedStretch
from ins_node.geometry.arrays import to_ecef, to_ned

_SPAN_BINS = 8  # courses are taken over 2 s, and turns between courses 2 s apart
_LEAST_SPEED_MPS = 1.5  # slower, the noise of fixes hides the course
_LONGEST_STEP_NS = 2_500_000_000  # between fixes: a corner may lie in a longer gap
_LEAST_OFFSET_S = 1.5  # less is a delay that the filter finds, or a vehicle that slips in turns
_LEAST_TURNING = 5.0  # rad^2, summed over the bins: about a right angle taken in 5 s
_LEAST_SHARE = 0.75  # of the turning in whichever of the two has less, that the overlap must hold
# Misfits are shares of the turns' own size. Another shift is a rival within this gain of the best,
_MOST_MISFIT, _LEAST_MISFIT, _LEAST_GAIN = 0.2, 0.01, 3.0
_ONE_TURN_S = 15.0  # and rivals further apart than this are other corners, or other laps
_ENDS_APART_S = 1.0  # two loggers that are started and stopped together, besides their steps
_LEAST_END_OFFSET_S = 5.0  # less is one hand starting two loggers, and then stopping them


class ImuTrace:
    """When the IMU's first lap began and ended, and how it turned about the vertical."""

    def __init__(self, gyro_to_rad: float) -> None:
        self._gyro_to_rad = gyro_to_rad
        self.start_ns: int | None = None
        self.end_ns = 0
        self._sums = np.zeros((BINS, 7))  # of the gyro, the force, and 1

    def following(self, stretches: Iterable[TimedStretch]) -> Iterator[TimedStretch]:
        for stretch in stretches:
            if not stretch.lap:
                self._add(stretch)
            yield stretch

    def _add(self, stretch: TimedStretch) -> None:
        if self.start_ns is None:
            self.start_ns = int(stretch.clock_ns[0])
        self.end_ns = int(stretch.clock_ns[-1])
        if stretch.clock_ns[-1] - self.start_ns < BINS * BIN_NS:
            bins = (stretch.clock_ns - self.start_ns) // BIN_NS
            firsts = np.flatnonzero(np.diff(bins, prepend=-1))
            with np.errstate(all="ignore"):
                sums = [
                    np.add.reduceat(one, firsts) for one in (stretch.imu.gyro, stretch.imu.accel)
                ]
                self._sums[bins[firsts]] += np.column_stack(
                    [*sums, np.diff(firsts, append=len(bins))]
                )

    def turns_rad(self) -> Array:
        """Clockwise, smoothed as those of the fixes are. NaN where unknown."""
        sums = self._sums[: (self.end_ns - (self.start_ns or 0)) // BIN_NS + 1]
        means = sums[:, :6] / sums[:, 6:]
        means[~(np.abs(means) < 1e4).all(axis=1)] = np.nan
        if len(means) <= 2 * _SPAN_BINS:
            return np.empty(0)
        up = means[:, 3:] / np.linalg.norm(means[:, 3:], axis=1, keepdims=True)  # near enough
        rate = -self._gyro_to_rad * (means[:, :3] * up).sum(axis=1)
        weights = np.convolve(np.ones(_SPAN_BINS), np.ones(_SPAN_BINS) / _SPAN_BINS)
        return np.convolve(rate * BIN_NS * 1e-9, weights, "same")


def doubt(table: AidCsv, imu: ImuTrace, delay_ns: int, delay_parameter: str) -> str | None:
    """A warning, if the table's stamps less `delay_ns` seem to be on another clock."""
    if imu.start_ns is None:
        return None
    with np.errstate(all="ignore"):
        offset_s = _by_turns(table.outline(), imu, delay_ns)
    evidence = "its track turns that much {} than the gyros do"
    if offset_s is None:
        offset_s = _by_ends(table.outline(), imu, delay_ns)
        evidence = "it both starts and ends that much {}"
    if not offset_s:
        return None
    whole_s = offset_s + delay_ns * 1e-9
    side, later = ("ahead of", "later") if offset_s > 0 else ("behind", "earlier")
    words = (
        f"The clock of {table.path} seems to be {abs(offset_s):.1f} s {side} the IMU's: "
        f"{evidence.format(later)}."
    )
    for seconds, scale in ((18, "GPS time"), (37, "TAI")):
        if abs(abs(whole_s) - seconds) < 1.0:
            words += f" {scale} is {seconds} s ahead of UTC."
            whole_s = float(np.copysign(seconds, whole_s))
    cure = f"set {delay_parameter} to {whole_s:.1f}" if delay_parameter else "correct its times"
    return f"{words} If so, {cure}."


def _by_ends(table: Outline, imu: ImuTrace, delay_ns: int) -> float | None:
    assert imu.start_ns is not None
    at_start_s = (table.first_ns - delay_ns - imu.start_ns) * 1e-9
    if abs(at_start_s) < _LEAST_END_OFFSET_S:
        return None
    at_end_s = (table.last_ns - delay_ns - imu.end_ns) * 1e-9
    step_s = (table.last_ns - table.first_ns) * 1e-9 / table.count
    agree = abs(at_start_s - at_end_s) <= min(_ENDS_APART_S + 2 * step_s, abs(at_start_s) / 2)
    return (at_start_s + at_end_s) / 2 if agree else None


def _by_turns(table: Outline, imu: ImuTrace, delay_ns: int) -> float | None:
    """0 where the turns agree as they are, and None where they do not tell."""
    assert imu.start_ns is not None
    first_ns, of_fixes = _course_turns_rad(table)
    of_gyros = imu.turns_rad()
    if not (len(of_fixes) and len(of_gyros)):
        return None
    size = 1 << (len(of_fixes) + len(of_gyros)).bit_length()

    def correlation(a: Array, b: Array) -> Array:
        """By how many bins `a` is later, from -len(b) on."""
        whole = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size).conj(), size)
        return np.roll(whole, len(b))[: len(a) + len(b)]

    a, b = np.nan_to_num(of_fixes), np.nan_to_num(of_gyros)
    own, theirs = correlation(a**2, np.isfinite(of_gyros)), correlation(np.isfinite(of_fixes), b**2)
    misfit = 1 - 2 * correlation(a, b) / np.maximum(own + theirs, 1e-9)
    # A short overlap agrees by chance.
    enough = np.minimum(own, theirs) > max(_LEAST_TURNING, _LEAST_SHARE * min(a @ a, b @ b))
    best = int(np.argmin(np.where(enough, misfit, np.inf)))
    if not enough[best] or misfit[best] > _MOST_MISFIT:
        return None
    # A bin of the gyros holds the mean over the time that follows its start.
    bins_ns = (np.arange(len(misfit)) - len(b) - 0.5) * BIN_NS
    offsets_s = (first_ns - delay_ns - imu.start_ns + bins_ns) * 1e-9
    is_near = misfit < _LEAST_GAIN * max(misfit[best], _LEAST_MISFIT)
    rivals_s = offsets_s[is_near & (np.minimum(own, theirs) > min(own[best], theirs[best]) / 2)]
    if (np.abs(rivals_s) < _LEAST_OFFSET_S).any():
        return 0.0
    return float(offsets_s[best]) if np.ptp(rivals_s) < _ONE_TURN_S else None


def _course_turns_rad(table: Outline) -> tuple[int, Array]:
    """The time of the first bin, and the change of course about each. NaN where unknown."""
    if not table.fixes:
        return 0, np.empty(0)
    all_ns, places = map(np.concatenate, zip(*table.fixes))
    rising = np.diff(np.maximum.accumulate(all_ns), prepend=all_ns[0] - 1) > 0
    time_ns, (lat, lon) = all_ns[rising] - all_ns[0], places[rising].T
    place_e = to_ecef(lat, lon, np.zeros(1))
    north, east, _ = to_ned(place_e - place_e[0], lat[:1], lon[:1]).T
    grid_ns = np.arange(min(time_ns[-1] // BIN_NS, BINS)) * BIN_NS
    if len(grid_ns) <= 2 * _SPAN_BINS:
        return 0, np.empty(0)
    track = np.interp(grid_ns, time_ns, north + 1j * east)
    track[np.diff(time_ns)[np.searchsorted(time_ns, grid_ns, "right") - 1] > _LONGEST_STEP_NS] = (
        np.nan
    )
    steps = track[_SPAN_BINS:] - track[:-_SPAN_BINS]
    steps[~(np.abs(steps) > _LEAST_SPEED_MPS * _SPAN_BINS * BIN_NS * 1e-9)] = np.nan
    turns = np.angle(steps[_SPAN_BINS:] / steps[:-_SPAN_BINS])
    return int(all_ns[0]) + _SPAN_BINS * BIN_NS, turns

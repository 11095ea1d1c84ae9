"""IMU samples from a table of rates or of increments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.aids.columns import vector_columns
from ins_node.formats.recording.stretch import Stretch
from ins_node.formats.table import Stream, Wanted
from ins_node.measurements import ImuBlock, StaticTransform

_LONGEST_STEP_S = 0.4  # no IMU is slower, so times that step by more are not in seconds
# The intervals of increments:
_FEWEST_INTERVALS = 10  # a chunk with no more is too short to replace the usual one
_LOST_ROW_RATIO = 1.75  # of the usual one: a lost row gives 2, less some jitter
_BURST_RATIO = 0.25  # of the usual one: shorter than jitter makes it
_LONG_PERCENTILE, _GAP_RATIO = 90, 10  # a gap is this many times even the long ones
_PAUSE_RATIO = 1.5  # of the mean: bursts of two, the smallest, have pauses of 2
_FEWEST_PAUSES = 3  # one or two are lost rows, and no pattern
_EVEN_MEDIAN = (0.5, 1.25)  # of the mean. Bursts move the median outside; jitter does not


_RATES = {
    **vector_columns("gyro", "angular_velocity", "w_RS_S", "gyroscope", "gyr", "omega", "g", "w"),
    **vector_columns("accel", "linear_acceleration", "a_RS_S", "accelerometer", "acc", "a"),
}
RATE_COLUMNS = ("time", *_RATES)
_INCREMENTS = {
    **vector_columns("dtheta", "delta_theta", "delta_angle"),
    **vector_columns("dvel", "delta_velocity", "delta_v", "dv"),
}
_ABSENT_FLAGS = {
    f"{field}_covariance0": [f"{field}_covariance[0;0]"]
    for field in ("angular_velocity", "linear_acceleration")
}
_QUATERNION = ("qw", "qx", "qy", "qz")
_ORIENTATION = {
    **{
        q: [f"{name}_{q[1]}" for name in ("orientation", "quat", "quaternion")] for q in _QUATERNION
    },
    "orientation_covariance0": ["orientation_covariance[0;0]"],
}
# For each group of columns: the parameter, and its value for each unit that a header may state.
_UNITS = {
    "gyro": ("imu.gyro_unit", {"rad/s": "rad/s", "deg/s": "deg/s"}),
    "accel": ("imu.accel_unit", {"m/s2": "m/s^2", "g": "g", "mg": "g"}),
    "dtheta": ("imu.gyro_unit", {"rad": "rad/s", "deg": "deg/s"}),
    "dvel": ("imu.accel_unit", {"m/s": "m/s^2"}),
}


WANTED = Wanted([_RATES, _INCREMENTS], _ABSENT_FLAGS, _ORIENTATION, longest_step_s=_LONGEST_STEP_S)


class ImuCsv:
    def __init__(self, path: Path, stream: Stream) -> None:
        self.stream = stream
        self._groups = ("gyro", "accel") if "gyro_x" in self.stream.units else ("dtheta", "dvel")
        self.paths = [path]
        self.topics: dict[str, str] = {}
        self.units = dict(self._stated_units())
        self._is_in_milli_g = "mg" in (stream.units.get(f"accel_{axis}") for axis in "xyz")

    @property
    def fraction_done(self) -> float:
        return self.stream.fraction_done

    def static_transforms(self) -> list[StaticTransform]:
        return []

    def stretches(self) -> Iterator[Stretch]:
        intervals = _Intervals()
        for rows in self.stream:
            gyro, accel = (_vectors(rows, group) for group in self._groups)
            if self._is_in_milli_g:
                accel = accel * 1e-3
            if "dvel" in self._groups:
                interval_s = intervals.ending_at(rows["time"], accel)
                if interval_s is None:
                    raise self.stream.header_error("increments need times that rise")
                with np.errstate(over="ignore"):
                    gyro, accel = gyro / interval_s[:, None], accel / interval_s[:, None]
            absent = np.zeros(len(gyro), bool)
            for flag in _ABSENT_FLAGS.keys() & rows.keys():
                absent |= rows[flag] == -1
            orientation = _orientation(rows)
            edges = [0, *(np.flatnonzero(np.diff(absent)) + 1), len(gyro)]
            for part in map(slice, edges, edges[1:]):
                receive_ns = rows["receive_time"][part] if "receive_time" in rows else None
                flagged = bool(absent[part.start])
                readings = rows["time"][part], gyro[part], accel[part]
                turns = None if orientation is None else orientation[part]
                yield Stretch(ImuBlock(*readings, "", receive_ns, flagged, turns))

    def _stated_units(self) -> Iterator[tuple[str, str]]:
        for group in self._groups:
            parameter, known = _UNITS[group]
            stated = {self.stream.units[f"{group}_{axis}"] for axis in "xyz"} - {""}
            if len(stated) > 1 or stated - known.keys():
                raise self.stream.header_error(
                    f"the {group} columns are in {' and '.join(sorted(stated))}, "
                    f"but must all be in {' or all in '.join(known)}"
                )
            for unit in stated:
                yield parameter, known[unit]


def _vectors(rows: Mapping[str, Array], group: str) -> Array:
    return np.column_stack([rows[f"{group}_{axis}"] for axis in "xyz"])


def _orientation(rows: Mapping[str, Array]) -> Array | None:
    if not rows.keys() >= set(_QUATERNION):
        return None
    absent = rows.get("orientation_covariance0", np.zeros(1)) == -1
    return np.where(absent[:, None], np.nan, np.column_stack([rows[q] for q in _QUATERNION]))


class _Intervals:
    """How long each increment took: since the row before, unless that cannot be."""

    def __init__(self) -> None:
        self._last_ns: int | None = None
        self._usual: tuple[float, float] | None = None  # an interval and its velocity increment

    def ending_at(self, time_ns: Array, dvel: Array) -> Array | None:
        before_ns = time_ns[0] if self._last_ns is None else self._last_ns
        self._last_ns = int(time_ns[-1])
        interval_s = np.diff(time_ns, prepend=before_ns) / 1e9
        with np.errstate(all="ignore"):
            size = np.linalg.norm(dvel, axis=1)
            rising = interval_s > 0
            if rising.sum() > (_FEWEST_INTERVALS if self._usual else 0):
                usual_size = float(np.median(np.nan_to_num(size)))
                self._usual = (
                    _usual_interval_s(interval_s[1:] if rising[1:].any() else interval_s),
                    usual_size,
                )
            if self._usual is None:
                return None
            usual_s, usual_size = self._usual
            # After lost rows or in a burst, the increment is as large as ever: the stamps mislead.
            ratio = interval_s / usual_s
            is_larger = size > usual_size * np.sqrt(ratio)
            misleads = np.where(is_larger, ratio < _BURST_RATIO, ratio > _LOST_ROW_RATIO)
        return np.where(rising & ~misleads, interval_s, usual_s)


def _usual_interval_s(interval_s: Array) -> float:
    """The median; but where stamps come in bursts, the mean without the gaps."""
    rising_s = interval_s[interval_s > 0]
    gap_s = _GAP_RATIO * np.percentile(rising_s, _LONG_PERCENTILE)
    kept_s = interval_s[(interval_s >= 0) & (interval_s <= gap_s)]
    median_s, mean_s = float(np.median(rising_s)), float(kept_s.mean())
    pauses = (kept_s > _PAUSE_RATIO * mean_s).sum()
    in_bursts = (
        pauses >= _FEWEST_PAUSES and not _EVEN_MEDIAN[0] < median_s / mean_s < _EVEN_MEDIAN[1]
    )
    return mean_s if in_bursts else median_s

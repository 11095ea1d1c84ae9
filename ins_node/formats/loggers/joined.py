"""An IMU whose sensors were logged apart, each on its own stamps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.table import Stream

AXES = ("x", "y", "z")
_GAP_STEPS, _LEAST_GAP_NS = 5, 100_000_000  # a few lost rows are bridged, and a gap is not
_FASTER = 1.5  # times the gyro's rate, from which a sensor is averaged, lest vibration alias


class JoinedImu(Stream):
    """The gyro's rows, with the sum of the `forces` times `factor` at each of their stamps."""

    def __init__(self, path: Path, gyro: Stream, forces: Sequence[Stream], factor: float) -> None:
        super().__init__(path, gyro.format_name, gyro.clock)
        self._gyro, self._forces, self._factor = gyro, forces, factor
        self.axes = gyro.axes
        self.units = {f"gyro_{a}": "rad/s" for a in AXES} | {f"accel_{a}": "m/s2" for a in AXES}
        names = " plus ".join(force.path.name for force in forces)
        times = "" if factor == 1 else f", times {factor:g}"
        self.notes = [f"The force is {names}{times}, at the stamps of {gyro.path.name}."]

    @property
    def fraction_done(self) -> float:
        return self._gyro.fraction_done

    def __iter__(self) -> Iterator[dict[str, Array]]:
        followers, is_empty = [_Follower(force) for force in self._forces], True
        for rows in self._gyro:
            with np.errstate(all="ignore"):
                force = self._factor * np.sum([one.at(rows["time"]) for one in followers], axis=0)
            kept = ~np.isnan(force).any(axis=0)
            if kept.any():
                is_empty = False
                gyro = {f"gyro_{axis}": rows[axis][kept] for axis in AXES}
                accel = {f"accel_{axis}": part[kept] for axis, part in zip(AXES, force)}
                yield {"time": rows["time"][kept], **gyro, **accel}
        if is_empty:
            names = " and ".join(str(one.path) for one in (self._gyro, *self._forces))
            raise InsError(f"{names} have no time in common.")


class _Follower:
    """Holds as much of a sensor's rows as the gyro's present chunk needs."""

    def __init__(self, chunks: Iterable[dict[str, Array]]) -> None:
        self._chunks = iter(chunks)
        self._time_ns, self._values = np.empty(0, np.int64), np.empty((3, 0))

    def at(self, time_ns: Array) -> Array:
        """Shape (3, n). NaN where the sensor has no rows near."""
        self._cover(int(time_ns[0]) - _LEAST_GAP_NS, int(time_ns[-1]) + _LEAST_GAP_NS)
        if len(self._time_ns) < 2:
            return np.full((3, len(time_ns)), np.nan)
        own, wanted = ((ns - self._time_ns[0]).astype(float) for ns in (self._time_ns, time_ns))
        steps = np.diff(own)
        step = float(np.median(steps))
        values = np.array([np.interp(wanted, own, part) for part in self._values])
        if len(wanted) > 1 and (width := float(np.median(np.diff(wanted)))) > _FASTER * step:
            areas = np.cumsum((self._values[:, 1:] + self._values[:, :-1]) / 2 * steps, axis=1)
            start, end = ((wanted + half).clip(0, own[-1]) for half in (-width / 2, width / 2))
            for part, area in zip(values, np.pad(areas, ((0, 0), (1, 0)))):
                part[:] = (np.interp(end, own, area) - np.interp(start, own, area)) / (end - start)
        after = np.searchsorted(own, wanted).clip(1, len(own) - 1)
        near = (wanted > -step) & (wanted < own[-1] + step)
        near &= steps[after - 1] <= max(_GAP_STEPS * step, _LEAST_GAP_NS)
        return np.where(near, values, np.nan)

    def _cover(self, start_ns: int, end_ns: int) -> None:
        while True:
            first = max(int(np.searchsorted(self._time_ns, start_ns)) - 1, 0)
            self._time_ns, self._values = self._time_ns[first:], self._values[:, first:]
            # Not the very last, which may be a stray stamp that sorting has put there
            if len(self._time_ns) > 1 and self._time_ns[-2] >= end_ns:
                return
            if (rows := next(self._chunks, None)) is None:
                return
            values = np.array([rows[axis] for axis in AXES])
            whole = np.isfinite(values).all(axis=0)
            all_ns = np.append(self._time_ns, rows["time"][whole])
            self._time_ns, order = np.unique(all_ns, return_index=True)
            self._values = np.hstack([self._values, values[:, whole]])[:, order]

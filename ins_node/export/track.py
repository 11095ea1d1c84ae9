"""Streams a trajectory.csv of any release, as poses at its own times or at others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.export.poses import Poses, between, joined
from ins_node.formats import trajectory_csv as columns
from ins_node.formats.table import Table, Wanted
from ins_node.geometry.arrays import q_nb_each

_NEEDED = [name for names in columns.FIELDS.values() for name in names]
_GAP_INTERVALS, _LEAST_GAP_NS = 3.0, 100_000_000  # the longer of the two: jitter is no gap
_AT_ONCE = 16384  # times of a rate

Times = Callable[[int, int], Iterator[Array]]  # those from one stamp up to and with another


def at_rate(rate_hz: float) -> Times:
    """Whole multiples of the period."""
    period_ns = max(round(min(1e9 / rate_hz, 2**62)), 1)

    def times(from_ns: int, until_ns: int) -> Iterator[Array]:
        first, end = -(-from_ns // period_ns), until_ns // period_ns + 1
        for start in range(first, end, _AT_ONCE):
            yield np.arange(start, min(start + _AT_ONCE, end)) * period_ns

    return times


def at_stamps(stamps_ns: Array) -> Times:
    ordered_ns = np.unique(stamps_ns)

    def times(from_ns: int, until_ns: int) -> Iterator[Array]:
        yield ordered_ns[slice(*np.searchsorted(ordered_ns, [from_ns, until_ns + 1]))]

    return times


class Track:
    """One pass of the file: its time never steps back."""

    def __init__(self, path: Path, number: int | None, warn: Callable[[str], None]) -> None:
        needed, optional = dict.fromkeys(_NEEDED, ()), dict.fromkeys(columns.HEAVE, ())
        wanted = Wanted([needed], optional, longest_step_s=math.inf)
        self._table, self._number, self._warn = Table(path, wanted, warn), number, warn
        self.has_heave = columns.HEAVE[0] in self._table.units
        self.span_ns: tuple[int, int] | None = None  # of what has been read

    @property
    def fraction_done(self) -> float:
        return self._table.fraction_done

    def poses(self, times: Times | None) -> Iterator[Poses]:
        """At its own rows, or at those of the times that lie neither outside it nor in a gap."""
        last, usual_ns = None, 0.0
        for chunk in self._chunks():
            rows = chunk if last is None else joined(last, chunk)
            from_ns = int(chunk.stamp_ns[0] if last is None else last.stamp_ns[0] + 1)
            stamps_ns, last = rows.stamp_ns, rows.at(slice(-1, None))
            self.span_ns = self.span_ns[0] if self.span_ns else from_ns, int(stamps_ns[-1])
            if len(steps_ns := np.diff(stamps_ns)) > 2 or (len(steps_ns) and not usual_ns):
                usual_ns = float(np.median(steps_ns))
            whole = steps_ns <= max(_GAP_INTERVALS * usual_ns, _LEAST_GAP_NS)
            # At a first fix, map moves.
            whole = np.append(whole & (rows.on_earth[1:] == rows.on_earth[:-1]), False)
            for due_ns in times(from_ns, int(stamps_ns[-1])) if times else [chunk.stamp_ns]:
                at = np.searchsorted(stamps_ns, due_ns, "right") - 1
                kept = whole[at] | (stamps_ns[at] == due_ns)
                at, due_ns = at[kept], due_ns[kept]
                # The last row before a gap takes its rates from the interval before it.
                at -= ~whole[at] & whole[at - 1]
                if len(at):
                    yield between(rows.at(at), rows.at(at + whole[at]), due_ns)

    def _chunks(self) -> Iterator[Poses]:
        number, last_ns = 1, None
        for rows in self._table:
            stamps_ns = rows["time"]
            steps_ns = np.diff(stamps_ns, prepend=stamps_ns[0] - 1 if last_ns is None else last_ns)
            numbers = number + np.cumsum(steps_ns <= 0)
            number, last_ns = int(numbers[-1]), stamps_ns[-1]
            if (own := numbers == (self._number or 1)).any():
                yield self._as_poses({name: values[own] for name, values in rows.items()})
        if number < (self._number or 1):
            raise InsError(f"--pass is {self._number}, but the last in the track is {number}.")
        if number > 1 and self._number is None:
            self._warn(f"Time steps back, so this is the first of {number} passes. See --pass.")

    def _as_poses(self, rows: dict[str, Array]) -> Poses:
        for name in (name for name in _NEEDED if name not in columns.PLACE):
            if not np.isfinite(rows[name]).all():
                raise self._table.header_error(f"some rows have no number under {name}")
        absent = np.full(len(rows["time"]), math.nan)

        def stacked(*names: str) -> Array:
            return np.column_stack([rows.get(name, absent) for name in names])

        zeros = np.zeros((len(absent), 3))
        return Poses(
            rows["time"],
            stacked(*columns.PLACE, columns.ALTITUDE),
            stacked(*columns.POSITION),
            q_nb_each(stacked(*columns.ANGLES)),
            stacked(*columns.VELOCITY),
            stacked(*columns.SIGMA_POSITION),
            stacked(*columns.SIGMA_ANGLES),
            stacked(*columns.HEAVE),
            zeros,
            zeros,
        )

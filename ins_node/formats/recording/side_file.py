"""Merges a table of aids into the IMU's stream, by stamp."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ins_node._types import Array
from ins_node.formats.aid_csv import AidCsv
from ins_node.formats.recording import clock
from ins_node.formats.recording.stretch import MAX_AIDS_PER_BLOCK, REACH_NS, Arrival, TimedStretch
from ins_node.measurements import Aid

_OTHER_CLOCK_NS = 86_400 * 10**9  # a day, as in the navigator
_EXAMPLE_ROWS, _EXAMPLE_BLOCKS = 20, 3  # enough for some to be valid
_LONGEST_STRAY = 2  # rows: aids are slow, so more is a change of clock


def merged(
    stretches: Iterable[TimedStretch], table: AidCsv, delay_ns: int, warn: Callable[[str], None]
) -> Iterator[TimedStretch]:
    """A row is due `delay_ns` before its stamp, which stays as it is."""
    cursor = _Cursor(table, delay_ns)
    lap, used, imu_start_ns = 0, 0, None
    for stretch, following in itertools.pairwise(itertools.chain(stretches, [None])):
        assert stretch is not None
        if stretch.lap != lap:
            lap = stretch.lap
            cursor.next_lap()
        start_ns, end_ns = int(stretch.clock_ns[0]), int(stretch.clock_ns[-1])
        imu_start_ns = start_ns if imu_start_ns is None else imu_start_ns
        if not following or following.lap != lap or following.clock_ns[0] > end_ns + REACH_NS:
            end_ns += REACH_NS
        due_ns, aids = cursor.take(start_ns - REACH_NS, end_ns)
        used += len(aids)
        if not used and (
            not following or cursor.is_beyond(int(following.clock_ns[-1]) + _OTHER_CLOCK_NS)
        ):
            # None will ever be due. A few let the navigator see the other clock.
            aids = cursor.examples()
            due_ns = [int(stretch.clock_ns[-1])] * len(aids)
        yield _with_aids(stretch, np.array(due_ns, np.int64), aids)
    if not used and imu_start_ns is not None:
        warn(
            f"{table.path} starts at {cursor.first_ns / 1e9:.3f} s and the IMU at "
            f"{imu_start_ns / 1e9:.3f} s, and they never overlap. Are they on different clocks?"
        )
    elif cursor.steps_back():
        warn(f"Time steps back in {table.path} but not in the IMU. The later rows were not used.")
    if cursor.overflowed:
        warn(
            f"{table.path} has over {MAX_AIDS_PER_BLOCK} rows within one block. Some were not used."
        )


def _with_aids(stretch: TimedStretch, due_ns: Array, aids: list[Aid]) -> TimedStretch:
    places = np.searchsorted(stretch.clock_ns, due_ns)
    nearest = places.clip(max=len(stretch.clock_ns) - 1)
    arrival_ns = stretch.arrival_ns[nearest] + (due_ns - stretch.clock_ns[nearest])
    arrivals = [*stretch.aids, *map(Arrival, places.tolist(), arrival_ns.tolist(), aids)]
    return dataclasses.replace(stretch, aids=sorted(arrivals, key=lambda arrival: arrival[:2]))


class _Cursor:
    """A place in the table, which moves on within one lap at a time."""

    def __init__(self, table: AidCsv, delay_ns: int) -> None:
        self._table, self._delay_ns = table, delay_ns
        self._span: clock.Span[dict[str, Array]] | None = None
        self._row = 0
        self.overflowed = False
        self._rewind()
        assert self._span  # a table with no rows is an error
        self.first_ns: int = int(self._span.clock_ns[0]) + delay_ns
        self._examples: list[Aid] = table.measurements(
            self._span.chunk, slice(_EXAMPLE_ROWS * _EXAMPLE_BLOCKS)
        )

    def take(self, start_ns: int, end_ns: int) -> tuple[list[int], list[Aid]]:
        """Move on to `end_ns`. Gives the rows passed since `start_ns`, and when each is due."""
        due_ns: list[int] = []
        aids: list[Aid] = []
        while (span := self._span) and span.lap == self._lap:
            start = max(int(np.searchsorted(span.clock_ns, start_ns)), self._row)
            self._row = max(int(np.searchsorted(span.clock_ns, end_ns, "right")), self._row)
            stop = min(self._row, start + MAX_AIDS_PER_BLOCK - len(aids))
            self.overflowed |= stop < self._row
            due_ns += span.clock_ns[start:stop].tolist()
            aids += self._table.measurements(
                span.chunk, slice(span.start + start, span.start + stop)
            )
            if self._row < len(span.clock_ns):
                break
            self._advance()
        return due_ns, aids

    def is_beyond(self, time_ns: int) -> bool:
        return not self._span or int(self._span.clock_ns[self._row]) > time_ns

    def examples(self) -> list[Aid]:
        some, self._examples = self._examples[:_EXAMPLE_ROWS], self._examples[_EXAMPLE_ROWS:]
        return some

    def steps_back(self) -> bool:
        """Move to the end of this lap, and tell whether another follows."""
        while self._span and self._span.lap == self._lap:
            self._advance()
        return self._span is not None

    def next_lap(self) -> None:
        """Follow the IMU back in time: to the table's next lap, or else to its start."""
        if self.steps_back():
            self._lap += 1
        else:
            self._rewind()

    def _rewind(self) -> None:
        self._spans = clock.spans(
            self._table, lambda rows: rows["time"] - self._delay_ns, _LONGEST_STRAY
        )
        self._lap = 0
        self._advance()

    def _advance(self) -> None:
        self._span, self._row = next(self._spans, None), 0

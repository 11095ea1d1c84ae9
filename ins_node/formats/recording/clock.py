"""A clock that stray stamps cannot upset, for ordering only. The stamps stay as they are."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ins_node._types import Array

STEP_BACK_NS = 2_000_000_000  # as the navigator, which starts afresh when time steps back more

_Chunk = TypeVar("_Chunk")


class Span(Generic[_Chunk]):
    """Rows of one chunk within one lap. A lap ends where time steps back and stays there."""

    def __init__(self, chunk: _Chunk, start: int, clock_ns: Array, lap: int) -> None:
        self.chunk, self.start, self.lap = chunk, start, lap
        self.clock_ns = clock_ns  # one per row from `start`; never falls within a lap


def spans(
    chunks: Iterable[_Chunk], stamps_of: Callable[[_Chunk], Array], longest_stray: int
) -> Iterator[Span[_Chunk]]:
    """Cut chunks into laps. Up to `longest_stray` odd stamps in a row do not move the clock."""
    source = iter(chunks)
    ahead: deque[_Chunk] = deque()
    past = np.empty(0, np.int64)
    lap, latest_ns = 0, None
    context = longest_stray + 1
    while True:
        while sum(len(stamps_of(chunk)) for chunk in list(ahead)[1:]) < context:
            if (following := next(source, None)) is None:
                break
            ahead.append(following)
        if not ahead:
            return
        chunk = ahead.popleft()
        stamps = stamps_of(chunk)
        window = np.concatenate([past, stamps, *(stamps_of(c)[:context] for c in ahead)])
        own = slice(len(past), len(past) + len(stamps))
        clock_ns, steps_back = (values[own] for values in _steady(window, longest_stray))
        past = window[: own.stop][-context:]
        edges = sorted({0, len(stamps), *np.flatnonzero(steps_back).tolist()})
        for start, stop in pairwise(edges):
            if steps_back[start]:
                lap, latest_ns = lap + 1, None
            rising_ns = np.maximum.accumulate(clock_ns[start:stop])
            if latest_ns is not None:
                rising_ns = np.maximum(rising_ns, latest_ns)
            latest_ns = rising_ns[-1]
            yield Span(chunk, start, rising_ns, lap)


def _steady(stamps: Array, half: int) -> tuple[Array, Array]:
    """The stamps with strays replaced by the running median, and where they step back for good."""
    steps = np.diff(stamps)
    if (steps >= 0).all():
        return stamps, np.zeros(len(stamps), bool)
    windows = sliding_window_view(np.pad(stamps, half, mode="reflect"), 2 * half + 1)
    median = np.partition(windows, half, axis=1)[:, half]
    tolerance_ns = STEP_BACK_NS + half * float(np.median(np.abs(steps)))
    clock_ns = np.where(np.abs(stamps - median) <= tolerance_ns, stamps, median)
    steps_back = (np.diff(clock_ns) < -STEP_BACK_NS) & (np.diff(median) < 0)
    return clock_ns, np.concatenate([[False], steps_back])

"""Runs the initializer beside the navigator, over a window that grows, in bounded slices.

It goes by the samples' stamps alone, so its results do not depend on the machine's speed.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.fusion.hypothesis import EVENT
from ins_node.inertial.rest import BIN_NS, BIN_S, Span
from ins_node.initialize.iteration import Work
from ins_node.initialize.window import Window, new_window, thinned
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.startup.aligner import KEPT_BINS
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.timeline import Timeline

_FIRST_S, _GROWTH = 2.0, 1.5  # the first window, and each later one over the one before
_SLICE = 250  # nodes and measurements for each bin: plain Python takes a fifth of its time for them
_GATHERED_NS = 2_000_000_000  # measurements are taken from the queue this often
_MOST_SWAY_MPS = 2.0  # no mooring gives more, so that is the drift of poor gyros
_SHOWN_BINS = 8  # a gentle start takes this long to end the navigator's rest


class Rounds:
    def __init__(
        self,
        config: Config,
        bins: Bins,
        from_ns: int,
        stay: Span | None = None,
        sway_mps: float = 0.0,
    ) -> None:
        """The window begins at an edge of the bins, or with a `stay` that ended there."""
        self._config, self._bins = config, bins
        self._stay, self._sway_mps = stay, min(sway_mps, _MOST_SWAY_MPS)
        self.from_ns = self._heard_ns = int(stay.edges["stamp_ns"][0]) if stay else from_ns
        self._begun_ns, self._events = from_ns, [np.zeros(0, EVENT)]
        self.rows: dict[int, Solution] = {}  # the navigator's, at the latest edges
        self._rested_ns: list[int] = []
        self._next_s = _FIRST_S + (stay.duration_s if stay else 0.0)
        self._work: Work[Any] | None = None

    @property
    def length_s(self) -> float:
        return (self._bins.now_ns - self.from_ns) * 1e-9

    def note(self, row: Solution) -> None:
        """The navigator's solution at an edge."""
        self.rows[int(row["stamp_ns"])] = copy.copy(row)
        if len(self.rows) > KEPT_BINS:
            del self.rows[next(iter(self.rows))]
        if row["at_rest"]:
            self._rested_ns.append(int(row["stamp_ns"]))

    def hurry(self) -> None:
        """The next round is to begin at once."""
        self._next_s = 0.0

    def step(self, events: Timeline, roles: Array, begin: Callable[[Window], Work[Any]]) -> Any:
        """At each edge. Returns the result of the work that `begin` gave, once that is done."""
        # It lags, so that late measurements are in.
        until_ns = self._bins.now_ns - round(self._config.aiding.window * 1e9)
        due = self._work is None and (until_ns - self.from_ns) * 1e-9 >= self._next_s
        if due or until_ns - self._heard_ns > _GATHERED_NS:
            heard, self._heard_ns = events.between(self._heard_ns, until_ns), until_ns
            self._events.append(thinned(heard, heard["stamp_ns"] // (BIN_NS // 2)))
        if due and (so_far := self.window(roles)):
            self._work, self._next_s = begin(so_far), _GROWTH * so_far.span.duration_s
        done = 0
        try:
            while self._work is not None and done < _SLICE:
                done += next(self._work)
        except StopIteration as over:
            self._work = None
            return over.value
        return None

    def window(self, roles: Array, last_s: float = math.inf) -> Window | None:
        """Up to the latest measurements that have been gathered."""
        edges = self._bins.watch.span(self._begun_ns).edges
        if self._stay:
            edges = np.concatenate([self._stay.edges[:-1], edges])
        rested = np.isin(edges["stamp_ns"], self._rested_ns)
        shown = np.convolve(rested, np.ones(_SHOWN_BINS + 1))[_SHOWN_BINS:] > _SHOWN_BINS
        sway_mps = np.where(shown, 0.0, math.nan)
        if self._stay:
            sway_mps[: len(self._stay.edges)] = self._sway_mps
        count = int(np.searchsorted(edges["stamp_ns"], self._heard_ns, "right"))
        kept = slice(round(max(count - last_s / BIN_S, 0)), count)
        if count <= _FIRST_S / BIN_S / 2:
            return None
        self._events = [np.concatenate(self._events).astype(EVENT)]
        span, rolls = Span(edges[kept].copy()), self._config.vehicle == "wheeled"
        return new_window(span, self._events[0], sway_mps[kept], rolls, roles)

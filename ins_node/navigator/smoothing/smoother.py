"""A navigator that keeps what it is given, and so can go through it again with hindsight."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from ins_node._records import new_records
from ins_node._types import Array
from ins_node.aids.control_status import AT_REST, FROM_USER, NEVER_NS
from ins_node.config.parameters import Config
from ins_node.fusion.hypothesis import EVENT
from ins_node.inertial.states import POSITION, VELOCITY
from ins_node.intake.samples import SAMPLE
from ins_node.navigator.core import Navigator
from ins_node.navigator.engine import Engine
from ins_node.navigator.output.heave import SmoothedHeave
from ins_node.navigator.output.writing import Output
from ins_node.navigator.smoothing import starts
from ins_node.navigator.smoothing.leg import Smoothing
from ins_node.navigator.smoothing.runs import Leg, Runs
from ins_node.navigator.smoothing.spool import Spool, Stretch
from ins_node.navigator.startup.learnt import Learnt
from ins_node.navigator.startup.recovery import Recovery
from ins_node.navigator.startup.search import Successor
from ins_node.navigator.startup.stage import Started, Startup

_Self = TypeVar("_Self", bound="Smoother")
# Measurements this old are kept: beyond any aiding.window, and before the navigator forgets them.
_FINAL_NS = 10_000_000_000
_FIRST_BIN_S = 0.5  # an alignment that began no later than this after the first sample covers it


class Smoother(Navigator):
    """Use it as a Navigator, whose solutions it returns unchanged. Then take `smoothed`.

    Its working files are in `folder`, or the system's temporary one, until it is closed. It raises
    InsError where they cannot be written.
    """

    _smooths = True

    def __init__(self, config: Config | None = None, folder: Path | str | None = None) -> None:
        self._folder = None if folder is None else Path(folder)
        self._samples, self._events = Spool(SAMPLE, self._folder), Spool(EVENT, self._folder)
        self._legs: list[Leg] = []
        self._leg: Leg | None = None  # the last of them, while it is being navigated
        self._recovery: Recovery | None = None  # the latest
        self._first_sample = 0  # of the present leg
        self._pass_events, self._kept_ns = Stretch(self._events, 0, 0), NEVER_NS
        super().__init__(config)
        self._timeline = self._aids.events

    def smoothed(
        self, progress: Callable[[float], None] = lambda fraction: None
    ) -> Iterator[Array]:
        """Blocks of solutions for all the samples so far, in order. Call `flush` first."""
        self._note_end()
        work, done = 2 * sum(len(leg.samples) for leg in self._legs), 0

        def count(samples: int) -> None:
            nonlocal done
            done += samples
            progress(min(done / work, 1.0))

        events, output = self._pass_events, new_records(Output)
        heave = SmoothedHeave(self._heave) if self._heave else None
        kept = events.end, self._kept_ns
        self._keep_events(-NEVER_NS)
        try:
            for leg in self._legs:
                if leg.pass_number != output[0]["pass_number"]:
                    output = new_records(Output)
                    output[0]["pass_number"] = leg.pass_number
                for rows in Smoothing(Runs(leg, self.config, self._folder, count)).solutions(
                    output
                ):
                    if heave:
                        heave.fill(rows, leg.learnt.imu_late_s)
                    yield rows
        finally:
            events.end, self._kept_ns = kept  # late ones may yet come between those
            self._events.count = events.end

    @property
    def imu_late_s(self) -> float:
        """How late the IMU's stamps proved since the last alignment. `smoothed` allows for it."""
        return self._legs[-1].learnt.imu_late_s if self._legs else 0.0

    def close(self) -> None:
        self._samples.close()
        self._events.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep_events(self, until_ns: int) -> None:
        if until_ns > self._kept_ns:
            self._events.add(self._timeline.between(self._kept_ns, until_ns))
            self._pass_events.end, self._kept_ns = self._events.count, until_ns

    def _note_end(self) -> None:
        if self._leg and isinstance(self._stage, Engine):
            so_far = Stretch(self._samples, self._first_sample, self._samples.count)
            self._leg.samples = so_far.between(NEVER_NS, int(self._stage.latest["stamp_ns"]))
            self._leg.learnt = Learnt(self._stage.leader, self.config)

    def _process(self, samples: Array, rewind_ns: int) -> None:
        self._samples.add(samples)
        self._timeline = self._aids.events
        super()._process(samples, rewind_ns)
        self._keep_events(int(samples["stamp_ns"][-1]) - _FINAL_NS)

    def _start_afresh(self) -> None:
        if self._samples.count and self._timeline is not self._aids.events:  # a new pass
            self._keep_events(-NEVER_NS)
            self._pass_events = Stretch(self._events, self._events.count, self._events.count)
            self._timeline, self._kept_ns = self._aids.events, NEVER_NS
        super()._start_afresh()

    def _enter(self, stage: Startup | Engine | None) -> None:
        if not isinstance(stage, Engine):
            self._note_end()
            rest = Stretch(self._samples, self._first_sample, self._samples.count)
            if isinstance(self._stage, Engine):  # it may have left part of a block
                rest = rest.between(NEVER_NS, int(self._stage.leader["estimator"]["stamp_ns"]))
            self._leg, self._first_sample = None, rest.end
        super()._enter(stage)

    def _begin(self, startup: Startup, started: Started) -> None:
        super()._begin(startup, started)
        if not isinstance(self._stage, Engine):
            return
        samples = Stretch(self._samples, self._first_sample, self._samples.count)
        start_ns, state, rest = int(started.samples["stamp_ns"][0]), started.state, None
        waited_s = (start_ns - samples.stamp_ns(samples.first)) * 1e-9
        if started.at_rest and waited_s < started.duration_s + _FIRST_BIN_S:
            variances = np.diagonal(state["estimator"]["covariance"])[VELOCITY:POSITION]
            rest = starts.Rest(math.sqrt(variances.max()), state["control"]["motion"] == AT_REST)
        learnt = Learnt(state, self.config)
        self._leg = Leg(
            self._pass_number, samples, self._pass_events, state, start_ns, rest, learnt
        )
        self._leg.forward_pass.add(self._stage.rows)
        self._legs.append(self._leg)

    def _recover(self, engine: Engine) -> None:
        super()._recover(engine)
        assert isinstance(self._search, Recovery)
        self._recovery = self._search
        if (leg := self._leg) and leg.prior is None and leg.forward_pass.is_new:
            leg.prior = self._search.prior

    def _take_over(self, successor: Successor) -> None:
        leg, search = self._leg, self._recovery
        if leg and search and successor.replaces and not leg.forward_pass.is_new:
            # The second run could not recover by itself, so another leg begins.
            self._note_end()
            leg.samples = leg.samples.between(NEVER_NS, search.from_ns - 1)
            self._first_sample = leg.samples.end
            state, start_ns, learnt = successor.state, successor.start_ns, leg.learnt
            leg = Leg(leg.pass_number, leg.samples, leg.events, state, start_ns, None, learnt)
            self._leg, leg.prior = leg, search.prior
            self._legs.append(leg)
        super()._take_over(successor)
        if leg and self._stage is successor.engine and successor.started:
            leg.start, leg.start_ns, leg.prior = successor.state, successor.start_ns, None
            leg.forward_pass.restart()

    def _navigate(self, engine: Engine, samples: Array, rewind_ns: int) -> Array:
        leg = self._leg
        left = super()._navigate(engine, samples, rewind_ns)
        if leg:
            memory, given = engine.leader["memory"], leg.start["control"]["heading_source"]
            if memory["was_moved"] or (memory["stale_rad"] and given == FROM_USER):
                leg.forward_pass.refute(bool(memory["was_moved"]))
            leg.forward_pass.add(engine.rows)
        return left

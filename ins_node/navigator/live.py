"""The navigator as the node uses it. Nothing here is public."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
from transforms3d.euler import mat2euler

from ins_node._types import Array, Vec3
from ins_node.config.parameters import Config
from ins_node.geometry.vector import vec
from ins_node.inertial.rest import Span
from ins_node.intake.notices import Notices
from ins_node.intake.timing import CONTINUES
from ins_node.navigator import gaps
from ins_node.navigator.core import Navigator
from ins_node.navigator.engine import NO_REWIND_NS, Engine
from ins_node.navigator.retuning import Retuning, disabled_sources, source_of
from ins_node.navigator.startup.initial import StartBuilder
from ins_node.navigator.startup.north_search import NorthSearch
from ins_node.navigator.startup.stage import Startup
from ins_node.navigator.thinning import Decimator, ThinningQueue

_REFIT_GROWTH = 1.1  # of the time at rest: less would hardly change north or its sigma
_QUICK_POINTS = 16  # in a fit that is only shown


class LiveNavigator(Navigator):
    # After a stall, DDS resends each topic by itself, and Fast DDS only at its next heartbeat,
    # 3 s later. So an aid can be overtaken by the IMU for as long as both together.
    _history_ns = 10_000_000_000
    _has_goals = True
    _retuning: Retuning | None = None
    _north: tuple[float, float] | None = None
    _fitted = 0, 0.0  # the start and the duration of the rest that gave it
    _fork: tuple[Engine, Engine, int] | None = None  # of an engine, and its rewind that is due
    _carried: tuple[int, int] | None = None  # the pass and the stamp of the fork's last solution

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._aids: ThinningQueue = ThinningQueue(
            config, self._rig, self._notices, self._history_ns
        )
        self._decimator: Decimator | None = None

    @property
    def thinning(self) -> bool:
        """Whether it saves work by navigating on fewer samples and measurements."""
        return self._aids.sparse

    @thinning.setter
    def thinning(self, on: bool) -> None:
        self._aids.sparse = on
        if on and self._decimator is None:
            self._decimator = Decimator(self.config.imu.sampling)

    @property
    def noted(self) -> Notices:
        """`notices` as of the last `status`, which spares looking for findings again."""
        return self._notices

    @property
    def samples_read(self) -> int:
        return self._intake.read

    @property
    def input_rate_hz(self) -> float | None:
        return self._intake.timing.rate_hz

    @property
    def wanted(self) -> set[str]:
        """The keys of the inputs that the parameters in force make use of."""
        return self._aids.wanted

    @property
    def now_ns(self) -> int:
        """The stamp of the latest sample that was used."""
        return self._now_ns or 0

    @property
    def is_blind(self) -> bool:
        """Whether the aids are carrying the solution, as through a frozen IMU."""
        return isinstance(self._stage, Engine) and self._stage.leader["estimator"]["blind_s"] > 0.0

    @property
    def is_resuming(self) -> bool:
        return isinstance(self._stage, Startup) and self._stage.aligner.brief

    def change(self, config: Config) -> None:
        """Only parameters that can be set at run time may differ."""
        self._retuning = self._retuning or Retuning(self.config)
        self._retuning.change(config)
        self.config = config
        self._aids.change(config)
        self._retune()

    def _retune(self) -> None:
        if self._retuning and isinstance(self._stage, Engine):
            for hypotheses in self._stage.with_snapshots():
                self._retuning.apply(hypotheses)

    def _enter(self, stage: Startup | Engine | None) -> None:
        super()._enter(stage)
        self._retune()  # a search that was under way has made it with the old parameters

    def _faults(self) -> dict[str, str]:
        """A disabled source is no fault."""
        faults = super()._faults()
        if self._retuning:
            disabled = disabled_sources(self.config)
            faults = {c: text for c, text in faults.items() if source_of(c) not in disabled}
        return faults

    def carry_on(self) -> Array:
        """While the IMU is silent: the solutions up to the latest aid that can carry them.

        The samples may only be held up, so a fork of the engine gives these, and is then dropped.
        """
        engine, events = self._stage, self._aids.events
        if not isinstance(engine, Engine) or isinstance(self._search, NorthSearch):
            return self._store.take()
        if self._fork is None or self._fork[0] is not engine:
            self._fork = engine, engine.fork(), self._rewind_ns
        _, fork, rewind_ns = self._fork
        silent_ns, now_ns = int(engine.latest["stamp_ns"]), int(fork.latest["stamp_ns"])
        admitted_ns = self._aids.admit(silent_ns, True)
        self._rewind_ns, rewind_ns = min(self._rewind_ns, admitted_ns), min(rewind_ns, admitted_ns)
        reach_ns = min(now_ns + round(self.config.imu.max_gap * 1e9), silent_ns + gaps.LONGEST_NS)
        until_ns = int(gaps.carrying_stamps(events, now_ns, reach_ns).max(initial=now_ns))
        if until_ns - silent_ns > gaps.SMOOTH_NS and len(
            blind := gaps.blind_samples(fork, events, until_ns, self.config)
        ):
            fork.run(blind, events, rewind_ns, self._store)
            self._carried = self._pass_number, int(blind["stamp_ns"][-1])
            rewind_ns = NO_REWIND_NS
        self._fork = engine, fork, rewind_ns
        return self._store.take()

    def _take(self, runs: Iterable[tuple[Array, int]]) -> Array:
        """Stamps never step back, so what `carry_on` has given is not given again."""
        if self._decimator:
            runs = self._decimated(runs, self._decimator)
        self._fork, rows = None, super()._take(runs)
        if self._carried is not None and len(rows):
            pass_number, stamp_ns = self._carried
            rows = rows[(rows["pass_number"] != pass_number) | (rows["stamp_ns"] > stamp_ns)]
            self._carried = None if len(rows) else self._carried
        return rows

    def _decimated(
        self, runs: Iterable[tuple[Array, int]], decimator: Decimator
    ) -> Iterator[tuple[Array, int]]:
        """Alignment costs little, and gets every sample."""
        for samples, follows in runs:
            count = len(samples)
            if self.thinning and isinstance(self._stage, Engine):
                samples = decimator.add(samples, final=follows != CONTINUES)
            elif decimator.is_open:  # the first sample ends its last interval
                last = decimator.add(samples[:1], final=True)
                samples = np.concatenate([last, samples[1:]]).astype(samples.dtype)
            self._used += count - len(samples)
            yield samples, follows
            if not (self.thinning or decimator.is_open):
                self._decimator = None

    def thins(self, key: str, stamp_ns: int) -> bool:
        """Whether an input's next measurement is thinned. It is then counted, and is not added."""
        return self._aids.thins(key, stamp_ns)

    def measured(self, source: int, until_ns: int | None = None) -> Vec3 | None:
        """The first three values of a source's latest measurement, of those that are kept."""
        until_ns = self._now_ns if until_ns is None else until_ns
        events = self._aids.events.between((until_ns or 0) - self._history_ns, until_ns or 0)
        values = events["value"][events["source"] == source]
        return vec(values[-1]) if len(values) else None

    def north_so_far(self) -> tuple[float, float] | None:
        """While it gyrocompasses at rest: the heading and its sigma, in degrees."""
        stage = self._stage
        if not (isinstance(stage, Startup) and stage.config.seeks_north and stage.aligner.progress):
            return None
        if len((span := stage.aligner.span).edges) < 2:
            return None
        start_ns = int(span.edges["stamp_ns"][0])
        if start_ns != self._fitted[0] or span.duration_s >= _REFIT_GROWTH * self._fitted[1]:
            self._north, self._fitted = self._fit(stage, span), (start_ns, span.duration_s)
        return self._north

    def _fit(self, stage: Startup, span: Span) -> tuple[float, float] | None:
        builder = StartBuilder(stage.config, stage.known, self.mounting, Notices())
        builder.take_place(stage.aligner.first_fix)
        found = builder.find_north(span, _QUICK_POINTS)
        if found is None or found.fault:
            return None
        heading_rad = mat2euler(found.quasi_static.c_np @ builder.c_pb)[2]
        return math.degrees(heading_rad) % 360.0, found.sigma_deg

"""Smooths one leg: the samples from where an alignment began until the next one does.

The second run starts where the first did, and the backward pass returns to there. The samples
before that get a run of their own, whose backward pass begins from what the other has found.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.situation import FROM_GYROCOMPASS, FROM_MOTION, NEVER_NS, REJECTED, RESET
from ins_node.config.parameters import Config
from ins_node.navigator import loop
from ins_node.navigator.hypothesis import HYPOTHESIS, Hypothesis
from ins_node.navigator.output.solution import SOLUTION
from ins_node.navigator.output.writing import Output
from ins_node.navigator.smoothing import rows, seams, starts
from ins_node.navigator.smoothing.epochs import EPOCH, as_words
from ins_node.navigator.smoothing.hindsight import PLACERS, Hindsight
from ins_node.navigator.smoothing.journal import Journal
from ins_node.navigator.smoothing.second_run import SecondRun
from ins_node.navigator.smoothing.spool import Reader, Spool, Stretch, joined, picked
from ins_node.navigator.smoothing.way_back import Block, way_back

_SETTLED_NS = 2_000_000_000  # by then an aid that was heard has stated its doubts
# A rough start is too far off for a linear filter. A trial that goes on this long once the heading
# is found gives a better one. By as long after the first position, a false rest has shown.
_TRIAL_NS = 60_000_000_000
_CALMER, _DECISIVE = 0.5, 10.0  # the other share of vibration that is tried; in log-likelihood
_LONGEST_TRIAL_NS = 300_000_000_000
_ROWS_AT_ONCE = 2048


@dataclass
class Leg:
    """As the first run has left it."""

    pass_number: int
    samples: Stretch
    events: Stretch
    start: Hypothesis  # of its last engine
    start_ns: int
    rest: starts.Rest | None  # at its first sample
    learnt: starts.Learnt
    rough: bool = False  # that start was made in motion
    hindsight: Hindsight = field(default_factory=Hindsight)


class Smoothing:
    """One use: `solutions`."""

    def __init__(
        self, leg: Leg, config: Config, folder: Path | None, progress: Callable[[int], None]
    ) -> None:
        """`progress` is told of samples as they are run through, and again as they are written."""
        self._leg, self._config, self._folder, self._progress = leg, config, folder, progress
        self._start = starts.mended(leg.start, leg.hindsight, leg.learnt, config.sensor)
        self._rest = leg.rest

    def solutions(self, output: Records[Output]) -> Iterator[Array]:
        leg, hindsight = self._leg, self._leg.hindsight
        if hindsight.facing is not None:
            if leg.rough:
                self._start = self._refined(self._start, self._until(hindsight.facing))
            elif hindsight.placed is not None and hindsight.bridges(leg.start_ns):
                self._doubt_the_rest(self._until(hindsight.placed))
        if hindsight.placed is not None and self._start["estimator"]["vibration_coupling"]:
            self._weigh_vibration()
        limits_m = leg.start["situation"]["position_limit_m"]
        doubts, first_ns = self._doubts(), None
        with closing(Spool(EPOCH, self._folder)) as smoothed:  # from the last to the first
            for epochs in self._epochs():
                doubts.carry_back(epochs)
                situations, first_ns = epochs["situation"], int(epochs["stamp_ns"][0])
                situations["position_limit_m"] = (
                    limits_m if hindsight.placed is None else limits_m[1]
                )
                smoothed.add(picked(epochs, slice(None, None, -1)))
            if first_ns is not None:
                yield from self._written(smoothed, first_ns, output)

    def _until(self, row: Array) -> Stretch:
        return self._leg.samples.between(self._leg.start_ns - 1, int(row["stamp_ns"]) + _TRIAL_NS)

    def _refined(self, start: Hypothesis, trial: Stretch) -> Hypothesis:
        for first in deque(self._backward(start, trial, None, lambda count: None), 1):
            return starts.refined(start, first.epochs[0])
        return start

    def _doubt_the_rest(self, trial: Stretch) -> None:
        """A smooth cruise passes for rest. Positions then keep contradicting what follows."""
        saw_north = self._leg.start["situation"]["heading_source"] in (
            FROM_GYROCOMPASS,
            FROM_MOTION,
        )
        if not saw_north and (misses := self._misses(self._start, trial)):
            moving = starts.under_way(self._start, self._leg.hindsight, self._config.sensor)
            moving = self._refined(self._refined(moving, trial), trial)
            if starts.is_cruising(moving, self._start) and self._misses(moving, trial) < misses:
                self._start, self._rest = moving, None

    def _misses(self, start: Hypothesis, samples: Stretch) -> int:
        standings = self._tried(start, samples)["situation"]["standings"]
        return sum(int(standings[each]["counts"][[REJECTED, RESET]].sum()) for each in PLACERS)

    def _weigh_vibration(self) -> None:
        """The grade counts vibration as noise for the worst case. Positions can show it is less."""
        leg, calmer = self._leg, starts.copied(self._start)
        calmer["estimator"]["vibration_coupling"] *= _CALMER
        last_ns = leg.samples.stamp_ns(leg.samples.end - 1)
        trial = leg.samples.between(
            leg.start_ns - 1, leg.start_ns + min((last_ns - leg.start_ns) // 4, _LONGEST_TRIAL_NS)
        )
        if self._likelihood(calmer, trial) > self._likelihood(self._start, trial) + _DECISIVE:
            self._start = calmer

    def _likelihood(self, start: Hypothesis, samples: Stretch) -> float:
        return float(self._tried(start, samples)["estimator"]["log_likelihood"])

    def _tried(self, start: Hypothesis, samples: Stretch) -> Hypothesis:
        run = SecondRun(self._config, start, None)
        run.go(samples, self._leg.events, self._leg.hindsight, lambda count: None)
        return run.leader

    def _doubts(self) -> seams.Doubts:
        leg, hindsight = self._leg, self._leg.hindsight
        placed_ns = NEVER_NS if hindsight.placed is None else int(hindsight.placed["stamp_ns"])
        heard = {"position_ned_m2": placed_ns, "heading_rad2": hindsight.north_ns, "tilt_rad2": 0}
        if leg.learnt.misaligned:
            heard["heading_rad2"] = heard["tilt_rad2"] = -NEVER_NS
        heard = {name: max(ns, leg.start_ns) + _SETTLED_NS for name, ns in heard.items()}
        return seams.Doubts(heard, hindsight.false_tracks, leg.learnt.imu_late_s)

    def _epochs(self) -> Iterator[Array]:
        """Blocks of them, smoothed, from the last to the first."""
        leg, block = self._leg, None
        after_start = leg.samples.between(leg.start_ns - 1, -NEVER_NS)
        for block in self._backward(self._start, after_start, None, self._progress):
            yield block.epochs
        before = leg.samples.between(NEVER_NS, leg.start_ns)
        if block is None or len(before) < 2:
            return
        early = starts.earlier(self._start, block.epochs[0], before, self._rest)
        for epochs, _ in self._backward(early, before, block, self._progress):
            epochs["situation"]["heading_source"] = self._start["situation"]["heading_source"]
            if count := np.searchsorted(epochs["stamp_ns"], leg.start_ns):
                yield epochs[:count]

    def _backward(
        self,
        start: Hypothesis,
        samples: Stretch,
        sequel: Block | None,
        progress: Callable[[int], None],
    ) -> Iterator[Block]:
        """Run forward and then backward. A `sequel` begins at the last sample."""
        size = int(start["estimator"]["size"])
        with closing(Journal(size, self._leg.learnt.anchored, self._folder)) as journal:
            run = SecondRun(self._config, start, journal)
            run.go(samples, self._leg.events, self._leg.hindsight, progress)
            if sequel is None or run.trouble == loop.RUNNING:
                yield from way_back(journal, sequel)

    def _written(self, smoothed: Spool, first_ns: int, output: Records[Output]) -> Iterator[Array]:
        scratch = np.zeros(1, HYPOTHESIS)
        scratch[0] = self._start
        scratch["estimator"]["strapdown"]["ned"], scratch["estimator"]["corrected"] = False, True
        reader = Reader(self._leg.samples.between(first_ns - 1, -NEVER_NS))
        at_once = max(_ROWS_AT_ONCE * smoothed.count // len(self._leg.samples), 1)
        epochs, samples = smoothed.pop(1), reader.until(first_ns)
        stamps_ns = samples["stamp_ns"]  # that still need a row
        while True:
            epochs = joined(epochs[-1:], picked(smoothed.pop(at_once), slice(None, None, -1)))
            samples = joined(samples[-1:], reader.until(int(epochs["stamp_ns"][-1])))
            stamps_ns = np.append(stamps_ns, samples["stamp_ns"][1:][~samples["invented"][1:]])
            solutions = np.zeros(len(stamps_ns), SOLUTION)
            written = rows.write(
                solutions,
                stamps_ns,
                round(self._leg.learnt.imu_late_s * 1e9),
                output,
                scratch,
                as_words(scratch)[0],
                epochs,
                as_words(epochs),
                len(epochs) - (1 if smoothed.count else 0),
                samples,
                np.empty((len(samples), rows.PATH_WIDTH)),
            )
            self._progress(len(samples) - 1)
            stamps_ns = stamps_ns[written:]
            if written:
                yield solutions[:written]
            if not smoothed.count:
                return

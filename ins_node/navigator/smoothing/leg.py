"""Smooths one leg: the samples from where an alignment began until the next one does.

The second run starts at the first sample if the initializer gives the state there. Else it starts
where the first run did, and the samples before that get a run of their own, whose backward pass
begins from what the other has found.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.control_status import NEVER_NS
from ins_node.fusion.hypothesis import HYPOTHESIS
from ins_node.navigator.output.solution import SOLUTION
from ins_node.navigator.output.writing import Output
from ins_node.navigator.smoothing import first_state, rows, seams, starts
from ins_node.navigator.smoothing.epochs import EPOCH, as_words
from ins_node.navigator.smoothing.runs import Runs
from ins_node.navigator.smoothing.spool import Reader, Spool, joined, picked

_SETTLED_NS = 2_000_000_000  # by then an aid that was heard has stated its doubts
_ROWS_AT_ONCE = 2048


class Smoothing:
    """One use: `solutions`."""

    def __init__(self, runs: Runs) -> None:
        """Their `progress` is told of each sample once more, as it is written."""
        self._runs, self._leg = runs, runs.leg
        leg, start = runs.leg, first_state.fitted(runs)
        self._start_ns = leg.start_ns if start is None else leg.samples.stamp_ns(leg.samples.first)
        if start is None:
            start = starts.mended(leg.start, leg.forward_pass, leg.learnt, runs.config.sensor)
        self._start = start

    def solutions(self, output: Records[Output]) -> Iterator[Array]:
        leg, forward_pass = self._leg, self._leg.forward_pass
        limits_m = leg.start["control"]["position_limit_m"]
        inflations, first_ns = self._inflations(), None
        with closing(Spool(EPOCH, self._runs.folder)) as smoothed:  # from the last to the first
            for epochs in self._epochs():
                inflations.carry_back(epochs)
                controls, first_ns = epochs["control"], int(epochs["stamp_ns"][0])
                controls["position_limit_m"] = (
                    limits_m if forward_pass.placed is None else limits_m[1]
                )
                smoothed.add(picked(epochs, slice(None, None, -1)))
            if first_ns is not None:
                yield from self._written(smoothed, first_ns, output)

    def _inflations(self) -> seams.Inflations:
        leg, forward_pass = self._leg, self._leg.forward_pass
        placed_ns = (
            NEVER_NS if forward_pass.placed is None else int(forward_pass.placed["stamp_ns"])
        )
        heard = {
            "position_ned_m2": placed_ns,
            "heading_rad2": forward_pass.north_ns,
            "tilt_rad2": 0,
        }
        if leg.learnt.misaligned:
            heard["heading_rad2"] = heard["tilt_rad2"] = -NEVER_NS
        heard = {name: max(ns, self._start_ns) + _SETTLED_NS for name, ns in heard.items()}
        return seams.Inflations(heard, forward_pass.false_tracks, leg.learnt.imu_late_s)

    def _epochs(self) -> Iterator[Array]:
        """Blocks of them, smoothed, from the last to the first."""
        leg, block = self._leg, None
        after_start = leg.samples.between(self._start_ns - 1, -NEVER_NS)
        for block in self._runs.there_and_back(self._start, after_start):
            yield block.epochs
        before = leg.samples.between(NEVER_NS, self._start_ns)
        if block is None or len(before) < 2:
            return
        early = starts.earlier(self._start, block.epochs[0], before, leg.rest)
        for epochs, _ in self._runs.there_and_back(early, before, block):
            epochs["control"]["heading_source"] = self._start["control"]["heading_source"]
            if count := np.searchsorted(epochs["stamp_ns"], self._start_ns):
                yield epochs[:count]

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
            self._runs.progress(len(samples) - 1)
            stamps_ns = stamps_ns[written:]
            if written:
                yield solutions[:written]
            if not smoothed.count:
                return

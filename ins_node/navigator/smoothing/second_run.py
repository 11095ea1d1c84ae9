"""Navigates once more through what was kept, and writes its steps into a journal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ins_node._records import new_records
from ins_node._types import Array
from ins_node.aids.control_status import EPOCH_NS
from ins_node.config.parameters import Config
from ins_node.filter import propagation, transition_record
from ins_node.fusion.hypothesis import EVENT, Hypothesis
from ins_node.navigator import loop, steps
from ins_node.navigator.engine import NO_REWIND_NS, Engine
from ins_node.navigator.output.solution import SOLUTION
from ins_node.navigator.output.writing import Output
from ins_node.navigator.smoothing.forward_pass import ForwardPass
from ins_node.navigator.smoothing.journal import Journal
from ins_node.navigator.smoothing.spool import Reader, Stretch, joined

_EPOCHS_AT_ONCE = 64
_SAMPLES_AT_ONCE = 16384
_NO_LIMIT_M = 1e9
_BLANK = np.zeros(1, EVENT)  # the loop wants one after the last event


class SecondRun(Engine):
    """All measurements are there in time, so its snapshots serve the journal and no rewind."""

    def __init__(self, config: Config, initial: Hypothesis, journal: Journal) -> None:
        super().__init__(config, initial, new_records(Output), _EPOCHS_AT_ONCE)
        self._journal, self._row = journal, np.zeros(1, SOLUTION)
        self._limits_m = initial["control"]["position_limit_m"].copy()
        self.leader["estimator"]["keeps_record"] = 1
        transition_record.restart(self.leader["estimator"], 0)

    def go(
        self,
        samples: Stretch,
        events: Stretch,
        forward_pass: ForwardPass,
        progress: Callable[[int], None],
    ) -> None:
        """Through all the samples, unless there is `trouble`."""
        (first,) = Stretch(samples.spool, samples.first, samples.first + 1).blocks(1)
        now_ns = int(first["stamp_ns"][0])
        reader = Reader(events.between(now_ns, NO_REWIND_NS))
        near = _BLANK[:0]  # those of the present step, and of the samples at hand
        self._run(first, near, 0)
        for block in samples.between(now_ns, NO_REWIND_NS).blocks(_SAMPLES_AT_ONCE):
            numbers = np.diff(block["stamp_ns"] // EPOCH_NS, prepend=now_ns // EPOCH_NS)
            epochs = np.flatnonzero((numbers != 0) | block["invented"])
            for part in np.split(block, epochs[_EPOCHS_AT_ONCE - 1 :: _EPOCHS_AT_ONCE] + 1):
                if self.trouble != loop.RUNNING:
                    return
                if len(part):
                    bridged, now_ns = forward_pass.bridges(now_ns), int(part["stamp_ns"][-1])
                    limits_m = _NO_LIMIT_M if bridged else self._limits_m
                    self._all["control"]["position_limit_m"][0] = limits_m
                    near = near[np.searchsorted(near["stamp_ns"], self._saved_ns, "right") :]
                    near = joined(near, forward_pass.sound(reader.until(now_ns + steps.AHEAD_NS)))
                    self._run(part, near, len(part))
            progress(len(block))
        if self.trouble == loop.RUNNING and self._saved_ns != now_ns:
            self._banks[0]["count"] = 1
            propagation.propagate(self.leader["estimator"])
            self._journal.add(np.asarray(self._banks), self._all, np.zeros(1, np.int64))

    def _run(self, samples: Array, events: Array, first_new: int) -> None:
        """Samples before `first_new` get no solution, which saves the time of writing it."""
        _, self.trouble, _, _ = loop.run(
            self._banks,
            self._hypotheses,
            self._words,
            self._output,
            samples,
            first_new,
            len(samples),
            joined(events, _BLANK),
            len(events) if self._aiding else 0,
            NO_REWIND_NS,
            NO_REWIND_NS,
            self._aiding,
            self._row,
        )
        banks = np.asarray(self._banks)
        slots = 1 + np.flatnonzero(banks["count"][1:])  # they fill in order
        slots = slots if self.trouble == loop.RUNNING else slots[:-1]  # the last may be wild
        if len(slots):
            self._journal.add(banks, self._all, slots)
            self._saved_ns = int(banks["stamp_ns"][slots[-1]])
        banks["count"][1:] = 0

"""Navigation after alignment: owns the filter's memory and feeds the compiled loop."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array, Record
from ins_node.aids.common import EPOCH_NS
from ins_node.config.parameters import Config
from ins_node.intake.mounting import Mounting
from ins_node.intake.samples import SAMPLE
from ins_node.navigator import loop
from ins_node.navigator.hypothesis import HYPOTHESIS
from ins_node.navigator.output.solution import SOLUTION
from ins_node.navigator.supervisor import heading_search
from ins_node.navigator.timeline import Timeline

NO_REWIND_NS = 2**63 - 1
_ROWS_AT_ONCE = 64  # allocating one row costs more than computing it


class Engine:
    def __init__(self, config: Config, initial: Array, output: Array) -> None:
        """`initial` holds at the first sample. `output` lives on from one engine to the next."""
        self._aiding, self._output = config.aiding.enabled, output
        slots = math.ceil(config.aiding.window * 1e9 / EPOCH_NS) + 4
        self._banks = np.zeros(slots, heading_search.BANK)
        self._all = np.zeros((slots, heading_search.SIZE + 1), HYPOTHESIS)
        self._words = self._all.view(np.uint64).reshape(slots, heading_search.SIZE + 1, -1)
        self._hypotheses = self._all[0]
        self._hypotheses[0] = initial[0]
        # Back to the snapshot before the oldest measurement that is still welcome
        memory_ns = round((config.aiding.window + config.imu.max_gap) * 1e9) + 2 * EPOCH_NS
        self._samples = Timeline(SAMPLE, memory_ns)
        self._latest_rows = np.zeros(0, SOLUTION)
        self._spare_rows: list[Array] = []
        # Of the last run: what stopped it, how often it lost the position, and how it ended
        self.trouble, self.losses, self.has_heading = loop.RUNNING, 0, False

    @property
    def leader(self) -> Record:
        return self._hypotheses[0]

    def set_mounting(self, mounting: Mounting) -> None:
        estimators = self._all["estimator"]
        estimators["q_pb"], estimators["base_p"] = mounting.q_pb, mounting.base_p
        estimators["corrected"] = True

    @property
    def latest(self) -> Record:
        return self._latest_rows[-1]

    def _new_rows(self, count: int) -> Array:
        if count != 1:
            return np.empty(count, SOLUTION)
        if not self._spare_rows:
            self._spare_rows = list(np.empty((_ROWS_AT_ONCE, 1), SOLUTION))
        return self._spare_rows.pop()

    def run(self, samples: Array, events: Timeline, rewind_ns: int) -> Array:
        """`rewind_ns` is the stamp of the oldest event that is new since the last call."""
        first_new = self._samples.extend(samples)
        rows = self._new_rows(len(samples))
        written, self.trouble, self.losses, self.has_heading = loop.run(
            self._banks,
            self._hypotheses,
            self._words,
            self._output,
            self._samples.buffer,
            first_new,
            self._samples.count,
            events.buffer,
            events.count if self._aiding else 0,
            rewind_ns if self._aiding else NO_REWIND_NS,
            self._aiding,
            rows,
        )
        if written < len(rows):
            rows = rows[:written]
        if written:
            self._latest_rows = rows
        return rows

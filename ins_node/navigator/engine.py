"""Navigation after alignment: owns the filter's memory and feeds the compiled loop."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array, Record
from ins_node.aids.common import EPOCH_NS
from ins_node.intake.samples import SAMPLE
from ins_node.navigator import heading_search, loop
from ins_node.navigator.config import Config
from ins_node.navigator.hypothesis import HYPOTHESIS
from ins_node.navigator.mounting import Mounting
from ins_node.navigator.solution import SOLUTION
from ins_node.navigator.timeline import Timeline

NO_REWIND_NS = 2**63 - 1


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
        self._samples = Timeline(SAMPLE)
        # Back to the snapshot before the oldest measurement that is still welcome
        self._memory_ns = round((config.aiding.window + config.imu.max_gap) * 1e9) + 2 * EPOCH_NS
        self._latest = np.zeros(1, SOLUTION)
        self._latest_bytes = self._latest.view(f"V{SOLUTION.itemsize}")
        self.latest: Record = self._latest[0]
        self.trouble = loop.RUNNING

    @property
    def leader(self) -> Record:
        return self._hypotheses[0]

    def set_mounting(self, mounting: Mounting) -> None:
        estimators = self._all["estimator"]
        estimators["q_pb"], estimators["base_p"] = mounting.q_pb, mounting.base_p
        estimators["corrected"] = True

    def run(self, samples: Array, events: Array, rewind_ns: int) -> Array:
        """`rewind_ns` is the stamp of the oldest event that is new since the last call."""
        self._samples.extend(samples)
        rows = np.empty(len(samples), SOLUTION)
        written, self.trouble = loop.run(
            self._banks,
            self._hypotheses,
            self._words,
            self._output,
            self._samples.rows,
            self._samples.count - len(samples),
            events if self._aiding else events[:0],
            rewind_ns if self._aiding else NO_REWIND_NS,
            self._aiding,
            rows,
        )
        self._samples.keep_from_ns = int(samples["stamp_ns"][-1]) - self._memory_ns
        if written:
            self._latest_bytes[0] = rows.view(self._latest_bytes.dtype)[written - 1]
        return rows[:written]

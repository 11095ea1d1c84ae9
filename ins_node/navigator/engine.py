"""Navigation after alignment: owns the filter's memory and feeds the compiled loop."""

from __future__ import annotations

import math
import mmap
from collections.abc import Iterator

import numpy as np

from ins_node._records import Records, new_records
from ins_node._types import Array
from ins_node.aids.control_status import EPOCH_NS
from ins_node.config.parameters import Config
from ins_node.fusion.hypothesis import HYPOTHESIS, Hypothesis
from ins_node.hypotheses.bank import SIZE, Bank
from ins_node.intake.mounting import Mounting
from ins_node.intake.samples import SAMPLE
from ins_node.navigator import loop
from ins_node.navigator.memory.calibration import Calibration
from ins_node.navigator.output.solution import RowStore, Solution
from ins_node.navigator.output.writing import Output
from ins_node.navigator.timeline import Timeline

NO_REWIND_NS = 2**63 - 1


def _untouched_zeros(count: int) -> Array:
    """Each hypothesis has room for every aid, and few use it. These pages cost nothing until they
    are written, where numpy would ask for huge ones.
    """
    pages = mmap.mmap(-1, count * HYPOTHESIS.itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, HYPOTHESIS)


class Engine:
    def __init__(
        self, config: Config, initial: Hypothesis, output: Records[Output], snapshots: int = 0
    ) -> None:
        """`initial` holds at the first sample. `output` lives on from one engine to the next."""
        self._config, self._snapshots = config, snapshots
        self._aiding, self._output = config.aiding.enabled, output
        epochs = max(math.ceil(config.aiding.window * 1e9 / EPOCH_NS), snapshots)
        slots = epochs + 4
        self._banks = new_records(Bank, slots)
        self._all = _untouched_zeros(slots * (SIZE + 1)).reshape(slots, SIZE + 1)
        self._words = self._all.view(np.int64).reshape(slots, SIZE + 1, -1)
        self._all[0, 0] = initial
        self._hypotheses: Records[Hypothesis] = self._all[0]
        # Back to the snapshot before the oldest measurement that is still welcome
        memory_ns = round(config.imu.max_gap * 1e9) + (epochs + 2) * EPOCH_NS
        self._samples = Timeline(SAMPLE, memory_ns)
        # Of the last run: what stopped it, how often it lost the position, and how it ended
        self.trouble, self.losses, self.has_heading = loop.RUNNING, 0, False
        self.calibration = Calibration()  # of an earlier run, for any new start
        self.settled_ns = NO_REWIND_NS  # it stops for the initializer if that is needed after this

    @property
    def leader(self) -> Hypothesis:
        return self._hypotheses[0]

    @property
    def hypotheses(self) -> Records[Hypothesis]:
        """Those that are open, the leader first."""
        return self._hypotheses[: self._banks[0]["count"]]

    def with_snapshots(self) -> Iterator[Array]:
        """The hypotheses of the present and of each snapshot, to be changed alike."""
        for slot, count in enumerate(np.asarray(self._banks)["count"]):
            yield self._all[slot, :count]

    @property
    def last_sample(self) -> Array:
        return self._samples.buffer[self._samples.count - 1 : self._samples.count]

    def fork(self) -> Engine:
        """A copy that can run on, and leaves this one and its output as they are."""
        copy = Engine(self._config, self.leader, np.array(self._output), self._snapshots)
        copy._banks, copy._latest_rows = np.array(self._banks), self._latest_rows
        for slot, count in enumerate(np.asarray(self._banks)["count"]):
            copy._words[slot, :count] = self._words[slot, :count]
        copy._samples.extend(self._samples.buffer[: self._samples.count])
        return copy

    def successor(self, initial: Hypothesis) -> Engine:
        """It has to `catch_up`, and then goes on with this one's output."""
        engine = Engine(self._config, initial, self._output, self._snapshots)
        engine.calibration = self.calibration
        return engine

    def set_mounting(self, mounting: Mounting) -> None:
        estimators = self._all["estimator"]
        estimators["q_pb"], estimators["base_p"] = mounting.q_pb, mounting.base_p
        estimators["corrected"] = True

    def catch_up(self, samples: Array, events: Timeline) -> None:
        """Go through samples for which another engine has published, to take over from it."""
        output, self._output = self._output, new_records(Output)
        self.run(samples, events, NO_REWIND_NS, RowStore())
        self._output = output
        self.leader["estimator"]["corrected"] = output[0]["published"]["stale"] = True

    @property
    def latest(self) -> Solution:
        return self._latest_rows[-1]

    def run(self, samples: Array, events: Timeline, rewind_ns: int, store: RowStore) -> Array:
        """`rewind_ns` is the stamp of the oldest event that is new since the last call."""
        first_new = self._samples.extend(samples)
        rows = store.room(len(samples))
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
            self.settled_ns,
            self._aiding,
            rows,
        )
        store.keep(written)
        if self.trouble == loop.UNSETTLED:  # the samples that are left will come again
            self._samples.forget_after(int(self._banks[0]["stamp_ns"]))
        if written < len(rows):
            rows = rows[:written]
        if written:
            self._latest_rows: Records[Solution] = rows
        self.rows = rows  # of the last run
        return rows

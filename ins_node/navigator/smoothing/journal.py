"""Every hypothesis at each kept epoch, on disk, and the way back through those that prevailed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ins_node._threads import Behind
from ins_node._types import Array
from ins_node.filter.backward import Steps
from ins_node.navigator.smoothing.epochs import CONTROL_WORDS, EPOCH, as_words, describe
from ins_node.navigator.smoothing.spool import Spool, picked

_MOST_AT_ONCE, _BYTES_AT_ONCE = 512, 1 << 20  # of each stack of matrices, to stay in the cache


class Lineage(NamedTuple):
    """Epochs in order of time, each with its covariance and the step that led to it."""

    epochs: Array
    covariances: Array
    steps: Steps


class Journal:
    def __init__(self, size: int, folder: Path | None) -> None:
        """It keeps the first `size` error states."""
        self._size = size
        rows, columns = self._upper = np.triu_indices(size)
        self._square = np.zeros((size, size), int)  # where each element is in a triangle
        self._square[rows, columns] = self._square[columns, rows] = np.arange(len(rows))
        triangles = [(name, float, len(rows)) for name in ("covariance", "predicted")]
        layout = [*triangles, ("transition", float, (size, size)), ("corrected", float, size)]
        self._epochs, self._algebra = Spool(EPOCH, folder), Spool(np.dtype(layout), folder)
        self._writer, self._count, self.first_ns = Behind(), 0, 0
        self._leader = -1  # its place in the spools, at the latest epoch

    def add(self, banks: Array, snapshots: Array, slots: Array) -> None:
        """The snapshots in these slots follow one another."""
        counts, size = banks["count"][slots], self._size
        firsts = np.cumsum(counts) - counts
        slots, places = (
            np.repeat(slots, counts),
            np.arange(counts.sum()) - np.repeat(firsts, counts),
        )
        epochs = np.zeros(len(slots), EPOCH)
        describe(epochs, banks, snapshots, slots, places)
        words = snapshots.view(np.int64).reshape(*snapshots.shape, -1)
        as_words(epochs)[:, :CONTROL_WORDS] = words[slots, places, :CONTROL_WORDS]
        leaders = np.append(self._leader, self._count + firsts)
        epochs["parent"] += np.repeat(leaders[:-1], counts)
        self._leader = int(leaders[-1])
        self.first_ns = self.first_ns if self._count else int(epochs["stamp_ns"][0])
        self._count += len(epochs)

        estimators = snapshots["estimator"]
        records = estimators["record"]
        self._writer.call(  # with copies, since the snapshots will be used again
            self._write,
            epochs,
            estimators["covariance"][slots, places, :size, :size],
            records["removed"][slots, places, :size, :size],
            records["transition"][slots, places, :size, :size],
            records["corrected"][slots, places, :size],
        )

    def _write(
        self, epochs: Array, covariances: Array, removed: Array, transition: Array, corrected: Array
    ) -> None:
        algebra, upper = np.empty(len(epochs), self._algebra.dtype), (slice(None), *self._upper)
        algebra["transition"], algebra["corrected"] = transition, corrected
        algebra["covariance"] = covariances[upper]
        algebra["predicted"] = algebra["covariance"] + removed[upper]
        self._epochs.add(epochs)
        self._algebra.add(algebra)

    def backward(self) -> Iterator[Lineage]:
        """From the last leader to the start. It uses the journal up."""
        self._writer.close()
        wanted, most = self._leader, min(_MOST_AT_ONCE, _BYTES_AT_ONCE // (8 * self._size**2))
        while self._epochs.count:
            epochs, algebra = self._epochs.pop(most), self._algebra.pop(most)
            first, parents, kept = self._epochs.count, epochs["parent"].tolist(), []
            while wanted >= first:
                kept.append(wanted - first)
                wanted = parents[wanted - first]
            if kept:
                which = np.array(kept[::-1])
                algebra = algebra if len(kept) == len(algebra) else picked(algebra, which)
                covariances, predicted = (
                    algebra[name].take(self._square, axis=1) for name in ("covariance", "predicted")
                )
                steps = Steps(algebra["transition"], predicted, algebra["corrected"])
                yield Lineage(picked(epochs, which), covariances, steps)

    def close(self) -> None:
        with closing(self._epochs), closing(self._algebra):
            self._writer.close()

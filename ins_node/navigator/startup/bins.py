"""Cuts the samples into bins by their stamps alone, and keeps those of the latest few."""

from __future__ import annotations

import bisect
from collections import deque

import numpy as np

from ins_node._types import Array
from ins_node.inertial.rest import BIN_NS, RestWatch


class Bins:
    def __init__(self, sampling: str, kept_bins: int) -> None:
        self.watch = RestWatch(sampling)
        self._recent: deque[list[Array]] = deque([[]], maxlen=kept_bins)
        self.now_ns = self.edge_ns = -(2**63)  # the first sample from `edge_ns` on closes a bin

    @property
    def kept(self) -> int:
        return sum(len(part) for each in self._recent for part in each)

    def keeps(self, stamp_ns: int) -> bool:
        """Whether the samples from then on will still be there when two more bins have closed."""
        full = len(self._recent) == self._recent.maxlen
        return not full or self._recent[2][0]["stamp_ns"][0] <= stamp_ns

    def unseen(self, samples: Array) -> Array:
        seen = len(samples) and samples["stamp_ns"][0] <= self.now_ns
        return samples[samples["stamp_ns"] > self.now_ns] if seen else samples

    def due(self, samples: Array) -> int:
        """How many of these samples close the open bin: more than all, if they do not."""
        end = bisect.bisect_left(samples["stamp_ns"], self.edge_ns) + 1
        while end <= len(samples) and samples["invented"][end - 1]:
            end += 1
        return end

    def fill(self, samples: Array) -> tuple[bool, Array]:
        """Take unseen samples until a bin closes. Returns whether one has, and those left."""
        end = self.due(samples)
        part = samples[:end].copy()
        self.watch.add(part)
        self._recent[-1].append(part)
        self.now_ns = int(part["stamp_ns"][-1])
        if end <= len(samples):
            self.watch.close_bin()
            self._recent.append([])
            self.edge_ns = self.now_ns + BIN_NS
        return end <= len(samples), samples[end:]

    def since(self, stamp_ns: int, *more: Array) -> Array:
        """The samples from a recent edge on, that one included, and then some more."""
        parts = [*(part for each in self._recent for part in each), *more]
        samples = np.concatenate(parts).astype(parts[0].dtype)
        return np.asarray(samples[samples["stamp_ns"] >= stamp_ns])

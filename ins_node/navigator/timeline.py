"""A buffer of stamped rows in time order, which forgets the past as it needs room."""

from __future__ import annotations

from typing import Any

import numpy as np

from ins_node._types import Array


class Timeline:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._buffer = np.zeros(256, dtype)
        self._bytes = self._buffer.view(f"V{dtype.itemsize}")  # copies far quicker than by field
        self._stamps = self._buffer["stamp_ns"]
        self.count = 0
        self.keep_from_ns = -(2**63)

    @property
    def rows(self) -> Array:
        return self._buffer[: self.count]

    def between(self, after_ns: int, until_ns: int) -> Array:
        first, last = np.searchsorted(self._stamps[: self.count], [after_ns, until_ns], "right")
        return self._buffer[first:last]

    def extend(self, rows: Array) -> None:
        """Add rows that are in order, and later than all others."""
        self._make_room(len(rows))
        self._bytes[self.count : self.count + len(rows)] = rows.view(self._bytes.dtype)
        self.count += len(rows)

    def insert(self, row: tuple[Any, ...]) -> None:
        """Rows with one stamp are ordered by their second field, whichever came first."""
        self._make_room(1)
        at = self.count
        if at and self._stamps[at - 1] >= row[0]:
            at = int(np.searchsorted(self._stamps[:at], row[0], "right"))
            while at and self._stamps[at - 1] == row[0] and self._buffer[at - 1][1] > row[1]:
                at -= 1
            self._bytes[at + 1 : self.count + 1] = self._bytes[at : self.count]
        self._buffer[at] = row
        self.count += 1

    def _make_room(self, more: int) -> None:
        if self.count + more <= len(self._buffer):
            return
        first = max(0, int(np.searchsorted(self._stamps[: self.count], self.keep_from_ns)) - 1)
        kept = self._bytes[first : self.count]
        self.count = len(kept)
        if 2 * self.count + more > len(self._buffer):
            self._buffer = np.zeros(2 * (self.count + more), self._buffer.dtype)
            self._bytes, self._stamps = self._buffer.view(kept.dtype), self._buffer["stamp_ns"]
        self._bytes[: self.count] = kept

"""Rows kept on disk, so that memory does not grow with the recording."""

from __future__ import annotations

import bisect
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError


class Spool:
    """Its file has no name, so nothing is left behind however the process ends."""

    def __init__(self, dtype: np.dtype[Any], folder: Path | None) -> None:
        self.dtype, self.count = dtype, 0
        self._folder = folder or Path(tempfile.gettempdir())
        with self._explained():
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InsError(
                f"Smoothing could not keep its working files in {self._folder}: {error.strerror}. "
                "They take 150 to 500 MB for each hour of the recording. Make room there, or "
                "choose a folder on another disk."
            ) from error

    def add(self, rows: Array) -> None:
        with self._explained():
            self._file.seek(self.count * self.dtype.itemsize)
            self._file.write(np.ascontiguousarray(rows).view(np.uint8).data)
        self.count += len(rows)

    def read(self, first: int, end: int) -> Array:
        rows = np.empty(end - first, self.dtype)
        with self._explained():
            self._file.seek(first * self.dtype.itemsize)
            self._file.readinto(rows.view(np.uint8).data)
        return rows

    def pop(self, most: int) -> Array:
        """The last rows, whose room is given back."""
        rows = self.read(max(self.count - most, 0), self.count)
        self.count -= len(rows)
        with self._explained():
            self._file.truncate(self.count * self.dtype.itemsize)
        return rows

    def close(self) -> None:
        with suppress(OSError):  # what it fails to write is no longer wanted
            self._file.close()


@dataclass
class Stretch:
    """Rows of a spool that are in the order of their stamps."""

    spool: Spool
    first: int
    end: int

    def __len__(self) -> int:
        return self.end - self.first

    def stamp_ns(self, at: int) -> int:
        """`at` counts from the start of the spool."""
        return int(self.spool.read(at, at + 1)["stamp_ns"][0])

    def _first_after(self, stamp_ns: int) -> int:
        places = range(self.first, self.end)
        return self.first + bisect.bisect_right(places, stamp_ns, key=self.stamp_ns)

    def between(self, after_ns: int, until_ns: int) -> Stretch:
        return Stretch(self.spool, self._first_after(after_ns), self._first_after(until_ns))

    def blocks(self, size: int) -> Iterator[Array]:
        for at in range(self.first, self.end, size):
            yield self.spool.read(at, min(at + size, self.end))


class Reader:
    """Hands out a stretch in order, by time."""

    def __init__(self, stretch: Stretch) -> None:
        self._blocks, self._rows = stretch.blocks(4096), np.zeros(0, stretch.spool.dtype)

    def until(self, stamp_ns: int) -> Array:
        """The rows not yet given, up to and with this stamp."""
        parts = []
        while not len(self._rows) or self._rows["stamp_ns"][-1] <= stamp_ns:
            parts.append(self._rows)
            self._rows = next(self._blocks, self._rows[:0])
            if not len(self._rows):
                break
        count = np.searchsorted(self._rows["stamp_ns"], stamp_ns, "right")
        rows, self._rows = self._rows[:count], self._rows[count:]
        return joined(*parts, rows) if parts else rows


def joined(*parts: Array) -> Array:
    """As plain bytes, which is quicker, and keeps the padding between fields."""
    dtype = parts[0].dtype
    return np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts]).view(dtype)


def picked(rows: Array, which: Array | slice) -> Array:
    """A copy of some rows, likewise."""
    return np.array(rows.view(f"V{rows.dtype.itemsize}")[which]).view(rows.dtype)

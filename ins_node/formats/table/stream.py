"""Timed columns from a file of any format, with an account of how it was taken."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from pathlib import Path

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.table import clocks


class NoRowsError(InsError):
    """The file is understood, and holds nothing."""


class Stream(abc.ABC):
    """Iterating gives chunks of rows as arrays by canonical name, from the start each time.

    "time" is int64 nanoseconds. The rest are float64, NaN where a cell is empty. An optional
    column that the file lacks is absent.
    """

    def __init__(self, path: Path, format_name: str, clock: clocks.Clock) -> None:
        self.path, self.format_name, self.clock = path, format_name, clock
        self.axes = ""  # in words, where they are not simply the sensor's
        self.heights: str | None = None  # in words, once fixes have been read
        self.no_fix_types: tuple[int, ...] = ()  # as in Layout. Empty while they are unknown
        self.notes: list[str] = []
        self.units: dict[str, str] = {}  # of the columns found, as given out; "" if not stated
        self.written_units: dict[str, str] = {}  # where the file's differ from those
        self.used_titles: set[str] = set()
        self.other_titles: list[str] = []  # that might have mattered

    @abc.abstractmethod
    def __iter__(self) -> Iterator[dict[str, Array]]: ...

    @property
    def fraction_done(self) -> float:
        return 0.0

    def header_error(self, cause: str) -> InsError:
        return InsError(f"{self.path}: {cause}.")

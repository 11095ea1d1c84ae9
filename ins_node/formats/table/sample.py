"""The first rows of a table as text, from which its layout is told."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ins_node._types import Array
from ins_node.formats.table import cells, header
from ins_node.formats.table.header import COMMENT_MARKS, NUMBER, WHITESPACE

_ROWS = 200  # enough that a few odd ones do not sway a median
_SURE_OF_DATA = 20  # so many lines in a row that begin with a number end the search for a header
_LOOSE_DELIMITERS = (";", "\t", "|", ",", WHITESPACE)  # a comma may also be a decimal mark


@dataclass(frozen=True)
class Sample:
    head: Sequence[str]  # the file's first lines
    line: int  # how many of them come before the rows
    delimiter: str
    titles: list[str]
    titled: bool = True  # else the titles are made up from the columns' numbers

    @cached_property
    def numbered_rows(self) -> list[tuple[int, list[str]]]:
        lines = enumerate(self.head[self.line :], self.line + 1)
        data = ((n, header.split(line, self.delimiter)) for n, line in lines if _is_data(line))
        rows = ((n, row) for n, row in data if any(row) and row != self.titles)
        return list(islice(rows, _ROWS))

    @property
    def notes(self) -> str:
        return "\n".join(self.head[: self.line])

    @cached_property
    def keys(self) -> list[str]:
        return [header.bare(title) for title in self.titles]

    def has(self, marks: str) -> bool:
        """`marks` are titles without units, with spaces between them and `|` between choices."""
        return all(any(one in self.keys for one in mark.split("|")) for mark in marks.split())

    def position(self, title: str) -> int | None:
        """Of the column with this title, or with it but for the unit, or with this number."""
        if title in self.titles:
            return self.titles.index(title)
        if title.isdecimal():
            return int(title) - 1 if 0 < int(title[:9]) <= len(self.titles) else None
        return self.keys.index(key) if (key := header.bare(title)) in self.keys else None

    @cached_property
    def _whole_rows(self) -> list[list[str]]:
        width = max(at for at, title in enumerate(self.titles) if title or not at) + 1
        return [row for _, row in self.numbered_rows if len(row) >= width]

    def cells(self, position: int) -> list[str]:
        """Those that are not empty, in rows that are whole."""
        return [row[position] for row in self._whole_rows if position < len(row) and row[position]]

    def numbers(self, position: int | None) -> Array:
        """The finite ones."""
        texts = [] if position is None else self.cells(position)
        values = np.array([cells.number(c) for c in texts if cells.reads(cells.number, [c])])
        return np.asarray(values[np.isfinite(values)])

    def step(self, position: int | None) -> float:
        """The usual rise from row to row, or 0 if the column does not mostly rise."""
        steps = np.diff(self.numbers(position))
        rises = steps[steps > 0]
        return float(np.median(rises)) if len(rises) > 9 * (steps < 0).sum() else 0.0

    def size(self, positions: Sequence[int]) -> float:
        """The usual length of the vector in these columns, or NaN."""
        columns = [self.numbers(position) for position in positions]
        if not (count := min(map(len, columns))):
            return np.nan
        return float(np.median(np.hypot.reduce([column[:count] for column in columns], axis=0)))


def _is_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip(' "').startswith(COMMENT_MARKS)


def headed(head: Sequence[str]) -> Iterator[Sample]:
    """Every way to take one of the lines above the data as the header."""
    in_a_row = 0
    for number, line in enumerate(header.preamble(head), 1):
        in_a_row = in_a_row + 1 if NUMBER.match(line) else 0
        if in_a_row == _SURE_OF_DATA:
            return
        if not in_a_row:
            for delimiter in header.delimiters(line):
                titles = header.titles_in(line, delimiter)
                if 1 < len(titles) <= header.MAX_COLUMNS:
                    yield Sample(head, number, delimiter, titles)


def loose(head: Sequence[str]) -> Sample | None:
    """From the first row that is mostly numbers. The line above gives titles if it has as many."""
    for index, line in enumerate(header.preamble(head)):
        for delimiter in _LOOSE_DELIMITERS if _is_data(line) else ():
            if delimiter == "\t" and "\t\t" in line and delimiter not in header.delimiters(line):
                continue
            row = _trimmed(header.split(line, delimiter)[: header.MAX_COLUMNS])
            numbers = sum(bool(cell) and cells.reads(cells.number, [cell]) for cell in row)
            if numbers < 2 or 2 * numbers < sum(map(bool, row)):
                continue
            above = next((text for text in reversed(head[:index]) if re.search(r"\w", text)), "")
            titles = _trimmed(header.titles_in(above, delimiter))
            if len(row) <= len(titles) <= header.MAX_COLUMNS and _is_data(above):
                return Sample(head, index, delimiter, titles)
            numbered = [str(at) for at in range(1, len(row) + 1)]
            return Sample(head, index, delimiter, numbered, titled=False)
    return None


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]

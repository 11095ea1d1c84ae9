"""Turns the lines below a header into arrays."""

from __future__ import annotations

import contextlib
import csv
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ins_node._compiled import running_compiled
from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.table import numbers, plain_rows, times
from ins_node.formats.table.header import COMMENT_MARKS, WHITESPACE, Header, titles_in
from ins_node.formats.table.lines import MAX_ROW_LINES, Batch, Unsplit, line_error

TIME_COLUMNS = ("time", "time_fraction", "receive_time")
# Enough that a few odd ones do not sway a median or a vote, and few enough to parse slowly.
_SAMPLE_ROWS = 200  # which tell the unit of time, and whether the last row is cut
_SAMPLE_CELLS = 1000  # which vote on the decimal mark
_FEW_LINES = 1000  # a file with no more is not worth loading the compiled parser for
MAX_IDLE_LINES = 1 << 20  # that hold no row: a spreadsheet may write all of its empty ones
_TIME_TEXT = "S32"  # 19 digits of nanoseconds, and room to spare; a longer cell is parsed slowly
_SPREADSHEET_ERROR = re.compile(r'[ "]*#(N/A|[A-Z/0]+[!?]|#{4,}"?[,;\t]\S)')
# Before 1.23, loadtxt is written in Python and overlooks rows that are too long.
_HAS_FAST_LOADTXT = np.lib.NumpyVersion(np.__version__) >= "1.23.0"

_Row = tuple[int, list[str]]  # the line's number and its cells


class TimeUnitError(InsError):
    """The rows do not tell in what unit their times are."""


class RowParser:
    """Learns the decimal mark and the unit of time from the first rows, and holds to them."""

    def __init__(
        self,
        path: Path,
        header: Header,
        warn: Callable[[str], None],
        *,
        longest_step_s: float,
        skip_empty: bool,
    ) -> None:
        self._path, self._header, self._warn = path, header, warn
        self._longest_step_s = longest_step_s
        self._values = [c.position for n, c in header.columns.items() if "time" not in n]
        # PlotJuggler gives every topic's messages rows of their own.
        by_topic = header.export == "plotjuggler"
        self._skip_empty = bool(self._values) and (skip_empty or by_topic)
        self._width = max(i for i, title in enumerate(header.titles) if title) + 1
        self._mark: str | None = None
        self._time_units: dict[str, str] = {}
        self._has_begun = False
        self._previous = Batch(0, [])
        self._others: set[int] = set()  # the batch's lines with rows for other columns only
        self._idle_lines = 0

    @property
    def time_units(self) -> dict[str, str]:
        return self._time_units

    def parse(self, batch: Batch) -> dict[str, Array] | None:
        """The wanted columns, or None if the batch has no rows."""
        if batch.unfinished:
            return self._parse_unfinished(batch)
        self._previous, self._others = batch, set()
        columns = self._parse(batch)
        count = len(self._others) + (len(next(iter(columns.values()))) if columns else 0)
        # Each row is allowed as many lines as it may span, so a long table is not held back.
        self._idle_lines += len(batch.lines) - MAX_ROW_LINES * count
        if self._idle_lines > MAX_IDLE_LINES:
            cause = f"over {MAX_IDLE_LINES} lines up to here are blank or comments. Remove them"
            raise line_error(self._path, batch.first_line + len(batch.lines) - 1, cause)
        return columns

    def _parse(self, batch: Batch) -> dict[str, Array] | None:
        self._mark = self._mark or self._decimal_mark(batch)
        if not self._has_begun:
            sample = list(islice(self._rows(batch), _SAMPLE_ROWS))
            if not sample:
                return None
            names = [name for name in TIME_COLUMNS if name in self._header.columns]
            self._time_units = {name: self._time_unit(name, sample) for name in names}
            self._has_begun = True
        columns = None if self._header.readers else self._parse_clean(batch)
        columns = columns or self._parse_any(batch)
        if columns and "time_fraction" in columns:
            total_ns = columns["time"] + columns.pop("time_fraction")
            columns["time"] = total_ns.clip(-times.LATEST_NS, times.LATEST_NS)
        return columns

    def _parse_unfinished(self, batch: Batch) -> dict[str, Array] | None:
        """A last line with no newline is either whole or cut off by a logger that was stopped."""
        if not self._has_begun:
            return self._parse(batch)  # the only row
        with contextlib.suppress(InsError):
            columns = self._parse(batch)
            if columns is None or not self._last_cell_is_cut(batch):
                return columns
        self._warn(
            f"{self._path} is cut off at line {batch.first_line}. The rows before it were used."
        )
        return None

    def _last_cell_is_cut(self, batch: Batch) -> bool:
        last = self._width - 1
        columns, readers = self._header.columns, self._header.readers
        if all(column.position != last or name in readers for name, column in columns.items()):
            return False
        latest = self._previous._replace(lines=self._previous.lines[-_SAMPLE_ROWS:])
        above = [cells[last] for _, cells in self._rows(latest)]
        return numbers.looks_cut(next(self._rows(batch))[1][last], above, self._mark)

    def _decimal_mark(self, batch: Batch) -> str | None:
        delimiter, columns = self._header.delimiter, self._header.columns.values()
        signs = '."' if delimiter == "," else ".,"
        if not any(sign in Unsplit.of(batch.lines).text for sign in signs):
            return None
        cells = (row[column.position] for _, row in self._rows(batch) for column in columns)
        marked = (cell for cell in cells if "." in cell or "," in cell)
        return numbers.decimal_mark(islice(marked, _SAMPLE_CELLS), delimiter)

    def _time_unit(self, name: str, sample: list[_Row]) -> str:
        position, title, unit = self._header.columns[name]
        cells = [row[position] for _, row in sample]
        if times.is_date(cells[0]):
            if not times.has_zone(cells[0]):
                self._warn(f"The times in {self._path} name no zone, so they were taken as UTC.")
            return "date"
        if "time_fraction" in self._header.columns and name != "receive_time":
            return "s" if name == "time" else "ns"
        if unit in times.DIGITS_TO_NS:
            return unit
        values = []
        for cell in cells:
            with contextlib.suppress(ValueError):  # reported with its line when it is parsed
                values.append(numbers.parse_number(cell, self._mark))
        if self._header.export == "rostopic" and all(value.is_integer() for value in values):
            return "ns"  # rostopic echo -p
        try:
            if unit and unit not in ("utc", "unix", "gps"):
                raise ValueError(f"the unit of {title!r:.80} is not known")
            unit = times.infer_unit(values, self._longest_step_s)
        except ValueError as error:
            cure = "Name the column 'time [s]', 'time [ms]', 'time [us]' or 'time [ns]'"
            raise TimeUnitError(line_error(self._path, sample[0][0], f"{error}. {cure}")) from None
        if unit in ("ms", "us"):
            self._warn(f"The times in {self._path} were taken as Unix time in {unit}.")
        return unit

    def _parse_clean(self, batch: Batch) -> dict[str, Array] | None:
        """By the quickest parser that can. None if any line needs more care."""
        lines = Unsplit.of(batch.lines)
        text = lines.text
        # A search for one character is many times quicker than one for several.
        if any(mark[0] in text and mark in text for mark in ('"', "\0", *COMMENT_MARKS)):
            return None
        if "date" in self._time_units.values() or self._mark == self._header.delimiter:
            return None
        compiled = batch.first_line > _FEW_LINES and text.isascii() and running_compiled()
        columns = self._parse_compiled(lines) if compiled else None
        return columns or self._parse_with_numpy(text)

    def _parse_compiled(self, lines: Unsplit) -> dict[str, Array] | None:
        """Five times as fast as numpy's."""
        header = self._header
        kinds = np.full(len(header.titles), plain_rows.SKIP)
        names = sorted(header.columns, key=lambda name: header.columns[name].position)
        for name, column in header.columns.items():
            unit = self._time_units.get(name)
            kinds[column.position] = times.DIGITS_TO_NS[unit] if unit else plain_rows.NUMBER
        parsed = plain_rows.parse(lines, kinds, header.delimiter, self._mark or ".")
        if parsed is None or len(parsed.values) < len(names):  # a column serves under two names
            return None
        columns = {
            name: values.view(np.int64) if name in self._time_units else values
            for name, values in zip(names, parsed.values)
        }
        for column_number, row, cell in parsed.odd:
            name, cell = names[column_number], cell.strip()
            if self._skip_empty and not cell:
                return None
            try:
                columns[name][row] = self._cell(name, cell)
            except ValueError:
                return None
        return {name: columns[name] for name in header.columns}

    def _parse_with_numpy(self, text: str) -> dict[str, Array] | None:
        """Ten times as fast as `_parse_any`."""
        header = self._header
        if not _HAS_FAST_LOADTXT:
            return None
        if self._mark == ",":
            if "." in text:
                return None
            text = text.replace(",", ".")
        kinds = ["S1"] * len(header.titles)
        for name, column in header.columns.items():
            kinds[column.position] = _TIME_TEXT if name in TIME_COLUMNS else "f8"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # it warns when there are no rows
                rows = np.loadtxt(
                    text.split("\n"),
                    np.dtype([(str(i), kind) for i, kind in enumerate(kinds)]),
                    comments=None,
                    delimiter=None if header.delimiter == WHITESPACE else header.delimiter,
                    ndmin=1,
                )
            columns = {name: rows[str(c.position)] for name, c in header.columns.items()}
            for name, unit in self._time_units.items():
                columns[name] = times.column_ns(columns[name], times.DIGITS_TO_NS[unit])
        except (ValueError, UserWarning):
            return None
        return {name: np.ascontiguousarray(values) for name, values in columns.items()}

    def _parse_any(self, batch: Batch) -> dict[str, Array] | None:
        columns: dict[str, list[float]] = {name: [] for name in self._header.columns}
        for line, cells in self._rows(batch):
            for name, (position, title, _) in self._header.columns.items():
                try:
                    columns[name].append(self._cell(name, cells[position]))
                except ValueError as error:
                    cause = f"{cells[position]!r:.80} in the column {title:.80} {error}"
                    raise line_error(self._path, line, cause) from None
        if not any(columns.values()):
            return None
        return {
            name: np.array(values, np.int64 if name in TIME_COLUMNS else np.float64)
            for name, values in columns.items()
        }

    def _cell(self, name: str, cell: str) -> float:
        if reader := self._header.readers.get(name):
            return reader(cell)
        unit = self._time_units.get(name)
        if unit is None:
            return numbers.parse_number(cell, self._mark)
        if unit == "date":
            return times.date_ns(cell)
        return times.number_ns(numbers.plain_number(cell, self._mark), times.DIGITS_TO_NS[unit])

    def _rows(self, batch: Batch) -> Iterator[_Row]:
        """The rows that hold data, each at least as wide as the header."""
        for line, cells in self._split(batch):
            if not any(cells) or cells[: self._width] == self._header.titles[: self._width]:
                continue  # blank, or the header again where files were joined
            if len(cells) < self._width or any(cells[len(self._header.titles) :]):
                cause = f"the header has {self._width} cells, but this row has {len(cells)}"
                if self._header.delimiter == "," and len(cells) > self._width:
                    cause += ". With decimal commas, separate the cells by semicolons"
                raise line_error(self._path, line, cause)
            if not self._skip_empty or any(cells[position] for position in self._values):
                yield line, cells
            else:
                self._others.add(line)

    def _split(self, batch: Batch) -> Iterator[_Row]:
        delimiter = self._header.delimiter
        lines = (_without_comment(line) for line in batch.lines)
        if delimiter == WHITESPACE:
            for number, line in enumerate(lines, batch.first_line):
                plain = not re.search(r'["\[(]', line)
                yield number, line.split() if plain else titles_in(line, delimiter)
            return
        # The line added at the end shows up a quotation mark that is still open there.
        reader = csv.reader(chain(lines, [""]), delimiter=delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if cells and reader.line_num > min(done + MAX_ROW_LINES, len(batch.lines)):
                    raise csv.Error
                yield batch.first_line + done, [cell.strip() for cell in cells]
                done = reader.line_num
        except csv.Error:
            cause = "a quotation mark is not closed, or a cell is too long"
            raise line_error(self._path, batch.first_line + done, cause) from None


def _without_comment(line: str) -> str:
    if line.lstrip(' "').startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line):
        return ""
    return line if '"' in line else line.partition(" # ")[0]

"""A table with a time column, read in chunks."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.table import binding, clocks
from ins_node.formats.table.header import MAX_PREAMBLE_LINES, Aliases, split
from ins_node.formats.table.layout import Wanted
from ins_node.formats.table.lines import MAX_LINE_LENGTH, Batch, Lines, line_error
from ins_node.formats.table.plan import Plan
from ins_node.formats.table.rows import RowParser, TimeUnitError
from ins_node.formats.table.stream import NoRowsError, Stream

_EXPORTS = {"rostopic": "rostopic echo -p", "plotjuggler": "PlotJuggler"}


class Table(Stream):
    def __init__(
        self, path: Path, wanted: Wanted, warn: Callable[[str], None] | None = None
    ) -> None:
        path = Path(path)
        self.warnings: list[str] = []
        self._wanted, self._warn = wanted, warn or self.warnings.append
        self._lines = Lines(path, self._warn)
        bound = binding.bind(path, head_of(path), wanted)
        self._sample, layout = bound.sample, bound.layout
        self._plan = plan = Plan(path, bound, wanted)
        self._header = header = plan.header
        super().__init__(path, _EXPORTS.get(header.export or "", layout.name), plan.clock)
        self.axes, self.notes = layout.axes, [layout.note] * bool(layout.note)
        self.no_fix_types = layout.no_fix_types
        self.units = {name: column.unit for name, column in header.columns.items()}
        self.written_units = {
            name: f"{abs(factor):g} {self.units[name]}"
            for name, factor in plan.factors.items()
            if abs(factor) != 1.0
        }
        if plan.scheme.tick_s:
            self.written_units["time"] = f"{plan.scheme.tick_s:g} s"
        self.used_titles = {column.title for column in header.columns.values()}
        # An export has a column for every field of every message, wanted or not.
        for at, title in enumerate(header.titles if self._sample.titled else ()):
            if header.export or title in self.used_titles:
                continue
            if layout is binding.PLAIN or (
                not re.fullmatch(layout.spare, self._sample.keys[at])
                and self._sample.numbers(at).any()
            ):
                self.other_titles.append(title)

    @property
    def fraction_done(self) -> float:
        return self._lines.fraction_done

    def header_error(self, cause: str) -> InsError:
        return line_error(self.path, max(self._header.line, 1), cause)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        plan, is_empty = self._plan, True
        has_parts = any(name.startswith("time_") for name in self.units.keys() - {"time_fraction"})
        stamper = clocks.Stamper(plan.scheme)
        if plan.names_no_zone:
            self._warn(f"The times in {self.path} name no zone, so they were taken as UTC.")
        for rows in self._parsed():
            if "device" in rows:
                rows = self._of_one_device(rows)
            if len(next(iter(rows.values()))):
                if has_parts or plan.scheme != clocks.Scheme():
                    try:
                        stamper.stamp(rows)
                    except ValueError as error:
                        raise self.header_error(str(error)) from None
                with np.errstate(over="ignore"):
                    rows |= {name: rows[name] * factor for name, factor in plan.factors.items()}
                is_empty = False
                yield rows
        if is_empty:
            raise self._why_empty()

    def texts(self, titles: Sequence[str]) -> list[str] | None:
        """The cells of the first column with one of these titles, but for blanks and comments."""
        own = [title.strip().casefold() for title in self._header.titles]
        at = next((own.index(title) for title in titles if title in own), None)
        if at is None:
            return None
        lines = (
            line
            for first, batch, _ in Lines(self.path, lambda _: None).batches()
            for line in batch[max(self._header.line + 1 - first, 0) :]
            if line.strip() and not line.startswith("#")
        )
        rows = (split(line, self._header.delimiter) for line in lines)
        return [row[at] if at < len(row) else "" for row in rows]

    def _parsed(self) -> Iterator[dict[str, Array]]:
        parser = RowParser(
            self.path,
            self._header,
            self._warn,
            longest_step_s=self._wanted.longest_step_s,
            skip_empty=self._wanted.skip_empty,
        )
        self._lines = Lines(self.path, self._warn)
        try:
            for first_line, lines, unfinished in self._lines.batches():
                skip = max(self._header.line + 1 - first_line, 0)
                if columns := parser.parse(Batch(first_line + skip, lines[skip:], unfinished)):
                    self.written_units = parser.time_units | self.written_units
                    yield columns
        except TimeUnitError as error:
            raise InsError(f"{error} Or: {binding.cure(self._sample, self._wanted)}") from None

    def _of_one_device(self, rows: dict[str, Array]) -> dict[str, Array]:
        names, chosen, numbers = self._plan.devices, self._wanted.topic, rows.pop("device")
        if chosen is None and len(names) > 1:
            raise self._which_device()
        kept = numbers == (names.index(chosen) if chosen in names else -1 if chosen else 0)
        return {name: values[kept] for name, values in rows.items()}

    def _which_device(self) -> InsError:
        names = self._plan.devices
        return InsError(
            f"{self.path} has rows from these devices: {', '.join(names):.600}. "
            f"Choose one, as in --imu-topic {names[0]!r:.80}."
        )

    def _why_empty(self) -> InsError:
        if self._plan.devices:
            return self._which_device()
        if not self._sample.numbered_rows or not (wanted := self._wanted.choices[0]):
            return NoRowsError(f"{self.path} has a header but no rows.")
        titles = [c.title for name, c in self._header.columns.items() if name in wanted]
        return NoRowsError(f"{self.path} has rows, but nothing in them under {', '.join(titles)}.")


def head_of(path: Path) -> list[str]:
    """As many lines as may come before the data, and some rows."""
    head: list[str] = []
    with contextlib.closing(Lines(path, lambda _: None).batches()) as batches:
        for batch in batches:
            head += batch.lines
            if len(head) > MAX_PREAMBLE_LINES or sum(map(len, head)) > MAX_LINE_LENGTH:
                break
    return head[: 2 * MAX_PREAMBLE_LINES]


def read_table(path: Path, required: Aliases, optional: Aliases | None = None) -> Table:
    """Open a table. The mappings give other names for each column; time is found by itself."""
    required = {name: also for name, also in required.items() if name != "time"}
    return Table(path, Wanted([required], optional or {}))

"""A table with a time column, read in chunks."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.table import header as headers
from ins_node.formats.table.header import Aliases, Header
from ins_node.formats.table.lines import MAX_LINE_LENGTH, Batch, Lines, line_error
from ins_node.formats.table.rows import RowParser

_LONGEST_STEP_S = 60.0  # by default: hardly a sensor reports less often than once a minute
_UNIT_CHARACTERS = 80  # far more than any unit has; it bounds the work on a cell that is none


class Table:
    """Iterating gives chunks of rows as arrays by canonical name, from the start each time.

    "time" is int64 nanoseconds. The rest are float64, NaN where a cell is empty. An optional
    column that the file lacks is absent.
    """

    def __init__(
        self,
        path: Path,
        layouts: Sequence[Aliases],
        optional: Aliases | None = None,
        *,
        warn: Callable[[str], None] | None = None,
        topic: str | None = None,
        longest_step_s: float = _LONGEST_STEP_S,
        skip_empty: bool = False,
    ) -> None:
        """Find the header: one with all the columns of any of the `layouts`.

        `topic` chooses among the topics of an export. `longest_step_s` is the longest usual
        interval between rows, which tells the unit of time where the header does not.
        """
        self.path = Path(path)
        self.warnings: list[str] = []
        self._warn = warn or self.warnings.append
        self._longest_step_s, self._skip_empty = longest_step_s, skip_empty
        self._lines = Lines(self.path, self._warn)
        head = self._head()
        layouts = [{n: also for n, also in layout.items() if n != "time"} for layout in layouts]
        header = headers.find_header(self.path, head, layouts, optional or {}, topic)
        self._header = _with_unit_row(header, head)

    @property
    def units(self) -> Mapping[str, str]:
        """The columns found, each with the unit that the file states for it, or ""."""
        return {name: column.unit for name, column in self._header.columns.items()}

    @property
    def fraction_done(self) -> float:
        return self._lines.fraction_done

    def header_error(self, cause: str) -> InsError:
        return line_error(self.path, self._header.line, cause)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        parser = RowParser(
            self.path,
            self._header,
            self._warn,
            longest_step_s=self._longest_step_s,
            skip_empty=self._skip_empty,
        )
        self._lines = Lines(self.path, self._warn)
        is_empty = True
        for first_line, lines, unfinished in self._lines.batches():
            skip = max(self._header.line + 1 - first_line, 0)
            if columns := parser.parse(Batch(first_line + skip, lines[skip:], unfinished)):
                is_empty = False
                yield columns
        if is_empty:
            raise InsError(f"{self.path} has a header but no rows.")

    def _head(self) -> list[str]:
        head: list[str] = []
        with contextlib.closing(Lines(self.path, lambda _: None).batches()) as batches:
            for batch in batches:
                head += batch.lines
                if len(head) > headers.MAX_PREAMBLE_LINES or sum(map(len, head)) > MAX_LINE_LENGTH:
                    break
        return head


def read_table(path: Path, required: Aliases, optional: Aliases | None = None) -> Table:
    """Open a table. The mappings give other names for each column; time is found by itself."""
    return Table(path, [required], optional)


def _with_unit_row(header: Header, head: list[str]) -> Header:
    """Loggers often put the units on a line of their own below the names."""
    below = "".join(head[header.line : header.line + 1])
    cells = headers.titles_in(below, header.delimiter)
    units = [headers.plain_unit(cell[:_UNIT_CHARACTERS]) for cell in cells]
    if (
        len(units) != len(header.titles)
        or not re.fullmatch("[mun]?s|-|", units[header.columns["time"].position])
        or not any(units)
        or any(re.match(r"[-+.]*\d", unit) for unit in units)
    ):
        return header
    columns = {
        name: column._replace(unit=column.unit or units[column.position].strip("-"))
        for name, column in header.columns.items()
    }
    return dataclasses.replace(header, line=header.line + 1, columns=columns)

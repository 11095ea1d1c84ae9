"""How the cells of each chosen column are to be read, going by the first rows."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

from ins_node.errors import InsError
from ins_node.formats.table import cells, clocks, times
from ins_node.formats.table.binding import PLAIN, Binding
from ins_node.formats.table.header import Column, Header, plain_unit, titles_in
from ins_node.formats.table.layout import CLOCK_NAMES, Pick, Wanted
from ins_node.formats.table.lines import line_error

_UNIT_CHARACTERS = 80  # far more than any unit has; it bounds the work on a cell that is none
_MOST_DEVICES = 20  # that are told apart, and listed


class Plan:
    def __init__(self, path: Path, binding: Binding, wanted: Wanted) -> None:
        self._path, self._wanted = path, wanted
        binding = _with_unit_row(binding)
        self._sample, self._is_plain = binding.sample, binding.layout is PLAIN
        self.clock, self.scheme = binding.layout.clock, binding.layout.scheme
        self.factors: dict[str, float] = {}
        self.devices: list[str] = []  # their names, as they are met
        self.names_no_zone = False
        self._columns: dict[str, Column] = {}
        self._readers: dict[str, cells.Reader] = {}
        picks = binding.picks
        self._plan_time(picks)
        for name, pick in picks.items():
            if name == "device":
                self._add(name, pick, self._device)
            elif name in ("time_fraction", "time_dither", "receive_time"):
                self._add(name, pick)
            elif name not in CLOCK_NAMES:
                self._plan_value(pick, name in binding.hinted)
        sample = self._sample
        self.header = Header(
            sample.line, sample.delimiter, sample.titles, self._columns, self._readers
        )

    def _add(self, name: str, pick: Pick, reader: cells.Reader | None = None) -> None:
        self._columns[name] = Column(pick.position, self._sample.titles[pick.position], pick.unit)
        if reader:
            self._readers[name] = reader

    def _plan_value(self, pick: Pick, may_be_left: bool) -> None:
        texts, reader = self._sample.cells(pick.position), self._wanted.readers.get(pick.name)
        if reader is None and texts and (suffixed := cells.with_unit(texts[0])):
            reader, pick = suffixed[0], pick._replace(unit=pick.unit or plain_unit(suffixed[1]))
        if may_be_left and not cells.reads(reader or cells.number, texts):
            # A column of known words is needed, so an odd one in it is an error further on.
            odd = sum(not cells.reads(reader, [text]) for text in texts) if reader else len(texts)
            if 2 * odd > len(texts):
                return
        if reader and texts and cells.reads(cells.number, texts):
            reader = None  # plain numbers are quicker to parse
        self._add(pick.name, pick, reader)
        if pick.factor != 1.0:
            self.factors[pick.name] = pick.factor

    def _plan_time(self, picks: dict[str, Pick]) -> None:
        time, ticks = picks.get("time"), picks.get("ticks")
        first = "".join(self._sample.cells(time.position)[:1]) if time else ""
        if time and (time.position < 0 or time.factor != 1.0):
            ticks = time
        elif time and cells.is_time_of_day(first):
            self._plan_wall_clock(time, picks.get("date"))
        elif time and cells.has_date(first) and not times.is_date(first) and not self._is_plain:
            self._plan_wall_clock(time, time._replace(unit=""))
        elif time:
            self._add("time", time)
            if "week" in picks:
                self._columns["time"] = self._columns["time"]._replace(unit=time.unit or "s")
                self._add("time_week", picks["week"])
            if self._is_plain and "week" in picks:
                self.clock, self.scheme = clocks.FROM_GPS, clocks.Scheme(gps=True)
            elif self.clock is clocks.AS_WRITTEN and times.is_date(first):
                self.clock = clocks.UTC
        if ticks:
            if ticks.unit not in times.DIGITS_TO_NS or ticks.factor < 0:
                raise InsError(f"{self._wanted.flag}: give time a unit, such as [ms] or [0.01 s].")
            tick_s = ticks.factor * 10.0 ** (times.DIGITS_TO_NS[ticks.unit] - 9)
            self.scheme = dataclasses.replace(self.scheme, tick_s=tick_s)
            if ticks.position >= 0:
                self._add("time_ticks", ticks)

    def _plan_wall_clock(self, time: Pick, date: Pick | None) -> None:
        self._add("time_of_day", time, cells.time_of_day)
        texts = self._sample.cells(date.position) if date else []
        if not (date and (orders := cells.date_orders(texts)) and texts):
            self.clock = self.clock._replace(period_s=clocks.DAY_S)
            if self._is_plain:
                self.clock = clocks.TIME_OF_DAY
            return
        if date.unit in orders or (date.unit in cells.DATE_ORDERS and self._is_plain):
            orders = [date.unit]
        if len(orders) > 1:
            cure = " or ".join(f"'date={date.title} [{order}]'" for order in orders)
            raise line_error(
                self._path,
                self._sample.numbered_rows[0][0],
                f"{texts[0]!r:.80} may have the month or the day first. "
                f"Add {self._wanted.flag} {cure}",
            )
        self._add("time_date", date._replace(unit=orders[0]), cells.date(orders[0]))
        if self._is_plain:
            self.clock, self.names_no_zone = clocks.UTC, True

    def _device(self, cell: str) -> float:
        if cell not in self.devices:
            if len(self.devices) == _MOST_DEVICES:
                raise ValueError(f"makes more than {_MOST_DEVICES} devices")
            self.devices.append(cell)
        return self.devices.index(cell)


def _with_unit_row(binding: Binding) -> Binding:
    """Loggers often put the units on a line of their own below the names."""
    sample, picks = binding.sample, binding.picks
    below = "".join(sample.head[sample.line : sample.line + 1])
    units = [plain_unit(cell[:_UNIT_CHARACTERS]) for cell in titles_in(below, sample.delimiter)]
    if (
        len(units) != len(sample.titles)
        or "time" not in picks
        or not re.fullmatch("[mun]?s|-|", units[picks["time"].position])
        or not any(units)
        or any(re.match(r"[-+.]*\d", unit) for unit in units)
    ):
        return binding
    picks = {
        name: pick._replace(unit=pick.unit or units[pick.position].strip("-"))
        for name, pick in picks.items()
    }
    return binding._replace(sample=dataclasses.replace(sample, line=sample.line + 1), picks=picks)

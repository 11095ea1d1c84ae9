"""What a reader asks of a table, and how a logger's layout or a flag answers it."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ins_node.formats.table import clocks
from ins_node.formats.table.cells import Reader
from ins_node.formats.table.header import Aliases, plain_unit, unit_in
from ins_node.formats.table.sample import Sample

ROW = "row"  # in place of a title: the number of the row
CLOCK_NAMES = ("time", "date", "week", "ticks", "time_fraction", "time_dither", "device")
_LONGEST_STEP_S = 60.0  # hardly a sensor reports less often than once a minute
_NEXT_PICK = re.compile(r",\s*(?=[\w.]+\s*=)")
_PICK = re.compile(r"([\w.]+)\s*=\s*(-?)(.*?)\s*(?:\[([^\[\]]*[^\[\]\d;][^\[\]]*)\])?", re.DOTALL)
_FACTOR = re.compile(r"\s*(\d[\d.]*(?:[eE][-+]?\d+)?)\s+(.+)")
# A logger can be set to other units than its usual ones. These are beyond doubt in a title.
_CLEAR_UNITS = ("rad/s", "deg/s", "g", "mg", "m/s2", "m", "ft", "s", "ms", "pa", "hpa", "kpa")


@dataclass(frozen=True)
class Layout:
    """One logger's table."""

    name: str
    marks: str  # the titles that give it away, as `Sample.has` takes them; empty with no header
    columns: str  # as in --columns. Of several for one name, the first that the table has holds
    clock: clocks.Clock = clocks.AS_WRITTEN
    axes: str = ""  # in words, where they are not simply the sensor's
    scheme: clocks.Scheme = field(default_factory=clocks.Scheme)
    no_fix_types: tuple[int, ...] = ()  # the codes of fix_type, besides 0, that are no fix
    spare: str = ""  # a pattern for the titles that add nothing to those used
    advice: str = ""  # for a table that lacks what is asked for
    note: str = ""
    # Looks at the notes and rows. Gives None if they are not this logger's after all, and raises
    # ValueError, with the cause, if they are but cannot be used.
    refine: Callable[[Layout, Sample], tuple[Layout, Sample] | None] | None = None


@dataclass(frozen=True)
class Wanted:
    """Each mapping gives other names for its columns. Time is found by itself."""

    choices: Sequence[Aliases]  # the table must have all the columns of one of these
    optional: Aliases = field(default_factory=dict)
    hints: Aliases = field(default_factory=dict)  # optional too, and left if they make no sense
    readers: Mapping[str, Reader] = field(default_factory=dict)  # for columns that may be words
    layouts: Sequence[Layout] = ()
    topic: str | None = None  # chooses among the topics of an export, or a logger's devices
    columns: str = ""  # the user's mapping
    flag: str = "--columns"  # which gives that
    longest_step_s: float = _LONGEST_STEP_S  # between rows. It tells the unit of time
    skip_empty: bool = False

    @property
    def names(self) -> list[str]:
        groups = (*self.choices, self.optional, self.hints)
        return list(dict.fromkeys(name for group in groups for name in group))

    def lacks(self, names: Collection[str]) -> list[str]:
        """What is missing from the choice that is nearest to whole."""
        missing = ([name for name in choice if name not in names] for choice in self.choices)
        return min(missing, key=len)


class Pick(NamedTuple):
    """`name=title [factor unit]`. With no title, the name is left out."""

    name: str
    title: str
    unit: str
    factor: float = 1.0
    position: int = -1  # until it has been found, and for ROW


def picks(text: str) -> list[Pick]:
    """Raises ValueError, with the cause."""
    found = []
    for item in filter(None, _NEXT_PICK.split(text.strip(", "))):
        if not (match := _PICK.fullmatch(item)):
            raise ValueError(f"{item!r:.80} is not NAME=COLUMN or NAME=COLUMN [UNIT]")
        name, minus, title, unit = match.groups("")
        factor = 1.0
        if scaled := _FACTOR.fullmatch(unit):
            factor, unit = float(scaled[1]), scaled[2]
            if not 1e-30 < factor < 1e30:
                raise ValueError(f"the factor in {item!r:.80} is out of range")
        found.append(Pick(name, title, plain_unit(unit), -factor if minus else factor))
    return found


def placed(pick: Pick, sample: Sample, by_user: bool = False) -> Pick | None:
    """With its column's position and unit. The user's word on the unit is the last."""
    position = sample.position(pick.title)
    if position is None:
        return pick if pick.title == ROW and pick.name == "time" else None
    stated = unit_in(sample.titles[position]) if sample.titled else ""
    if not pick.unit or (not by_user and stated in _CLEAR_UNITS and stated != pick.unit):
        pick = pick._replace(unit=stated, factor=-1.0 if pick.factor < 0 else 1.0)
    return pick._replace(position=position)


def taken_from(layout: Layout, sample: Sample, names: Collection[str]) -> dict[str, Pick]:
    """Those of the layout's columns that the table has, among `names` and the clock's."""
    found: dict[str, Pick] = {}
    for pick in picks(layout.columns):
        is_wanted = pick.name in names or pick.name in CLOCK_NAMES
        if is_wanted and pick.name not in found and (at := placed(pick, sample)):
            found[pick.name] = at
    return found

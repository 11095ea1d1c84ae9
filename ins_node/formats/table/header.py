"""Finds the header line, its delimiter, and the columns that are wanted."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from ins_node.errors import InsError
from ins_node.formats.table.lines import line_error

Aliases = Mapping[str, Sequence[str]]
Export = Literal["rostopic", "plotjuggler"]

# Each title is tried against every name, so these bound the time spent on a file that is no table.
MAX_PREAMBLE_LINES = 1000  # room for a logger that prints its settings first
MAX_COLUMNS = 20_000  # room for an export of a whole bag, which has one for each field
MAX_PREAMBLE_CELLS = 3 * MAX_COLUMNS  # in all the lines of words above the header
_TITLE_CHARACTERS = 200  # that are matched: enough for a topic and a field
_MOST_LISTED = 5  # titles in an error, which has to stay readable
COMMENT_MARKS = ("#", "%", "//", "```")
WHITESPACE = " "
_DELIMITERS = (",", ";", "\t", "|", WHITESPACE)

# Each in order of preference: the sensor's own stamp comes before the recorder's.
_STAMP_NAMES = ("header.stamp", "time", "timestamp", "stamp", "t", "datetime", "seconds")
_SPLIT_STAMP_NAMES = {
    "time": ("header.stamp.sec", "header.stamp.secs"),
    "time_fraction": ("header.stamp.nanosec", "header.stamp.nsec", "header.stamp.nsecs"),
}
_RECORDER_TIMES = ("%time", "__time", "time")  # in an export, when each message arrived
_TOPIC_TITLE = re.compile(r"/|.+[/.]header[/.]stamp")
_SEPARATORS = re.compile(r"[\W_]+")
_GAP = re.compile(r"[,;|\s]+")
_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\[\]()]*[\])])?\S*|\S+')
# A unit, and not an index such as [0] or [0;0]
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*[^\[\]()\d;][^\[\]()]*)[\])]$")
_SUFFIX = re.compile(
    r"[_ ](ns|us|ms|s|sec|g|mg|dps|(?:deg|rad)(?:[_/]?s)?|m|ft|mps2?|m[_/]s(?:\^?2)?|km[_/]?h|"
    r"mph|knots|[unm]t|gauss)$"
)
NUMBER = re.compile(r'[\s",;|]*[-+\u2212]?\.?\d')


class NoHeaderError(InsError):
    """No line has all the names that are wanted."""


class Column(NamedTuple):
    position: int
    title: str
    unit: str  # as `plain_unit` spells it; empty if the file states none


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    titles: list[str]
    columns: dict[str, Column]  # by canonical name
    # For the columns whose cells are no plain numbers
    readers: Mapping[str, Callable[[str], float]] = field(default_factory=dict)

    @cached_property
    def export(self) -> Export | None:
        return export_of(self.titles)


def export_of(titles: Sequence[str]) -> Export | None:
    """Which tool exported this table from ROS topics, if any did."""
    if "%time" in titles:
        return "rostopic"
    # PlotJuggler's CSV toolbox calls its first column plain `time`, so only the topics show it.
    if "__time" in titles or any(_TOPIC_TITLE.match(title) for title in titles):
        return "plotjuggler"
    return None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def titles_in(line: str, delimiter: str) -> list[str]:
    """numpy and EuRoC write the header as a comment."""
    return split(re.sub(r"^\s*(#+|//|%\s)\s*", "", line), delimiter)


@lru_cache(maxsize=256)  # a wide table has few units, and many columns with each
def plain_unit(unit: str) -> str:
    """One spelling for `m s^-2`, `m/s²` and `m/s/s`, and so on."""
    unit = unicodedata.normalize("NFKC", unit.replace("\xba", "°")).lower().strip("[]() ")
    unit = unit.replace("\u03bc", "u").replace("\u2212", "-").replace("°", "deg")
    unit = re.sub(r"[\s^*·]", "", unit)
    for pattern, plain in (
        ("degrees?", "deg"),
        ("radians?", "rad"),
        ("met(er|re)s?", "m"),
        ("sec(ond)?s?", "s"),
        ("^milli", "m"),
        ("^micro", "u"),
        ("^nano", "n"),
        ("^(deg|rad|m|km)[_p](?=s|h$)(?<!mp(?=h))", r"\1/"),
        ("^(deg|rad)s(-1)?$", r"\1/s"),
        ("^dps$", "deg/s"),
        ("^ms-1$", "m/s"),
        ("^(ms-2|m/s/s)$", "m/s2"),
        ("^kmh$", "km/h"),
    ):
        unit = re.sub(pattern, plain, unit)
    return unit


def _key(name: str) -> str:
    return _SEPARATORS.sub("", name.casefold())


def bare(title: str) -> str:
    """A title's letters and digits, without the unit in its brackets."""
    return _key(_BRACKETS.sub("", unicodedata.normalize("NFKC", title[:_TITLE_CHARACTERS]).strip()))


def unit_in(title: str) -> str:
    stated = _BRACKETS.search(unicodedata.normalize("NFKC", title[:_TITLE_CHARACTERS]).strip())
    return plain_unit(stated[1]) if stated else ""


class _Title(NamedTuple):
    column: Column
    prefix: str  # the topic or the like in front of the name that matched


def _readings(position: int, title: str) -> Iterator[tuple[str, _Title]]:
    """Every name that a title can stand for: `/imu/linear_acceleration/x` has three."""
    name, unit = unicodedata.normalize("NFKC", title[:_TITLE_CHARACTERS]).casefold().strip("' "), ""
    if stated := _BRACKETS.search(name):
        name, unit = name[: stated.start()].strip(), stated[1]
    forms = [(name, unit)]
    if not unit and (suffix := _SUFFIX.search(name)):
        forms.append((name[: suffix.start()], suffix[1]))
    for name, unit in forms:
        column = Column(position, title, plain_unit(unit) if unit else "")
        for start in [0] + [mark.end() for mark in re.finditer("[/.]", name)]:
            yield _key(name[start:]), _Title(column, name[:start].strip("/."))


class _Match:
    """What one line offers when it is split at one delimiter."""

    def __init__(self, titles: list[str], topic: str | None) -> None:
        self.titles = titles
        self._topic = topic and topic.strip("/").casefold()
        self._by_key: dict[str, dict[int, _Title]] = {}
        for position, title in enumerate(titles):
            for key, reading in _readings(position, title):
                self._by_key.setdefault(key, {}).setdefault(position, reading)

    def find(self, name: str, aliases: Sequence[str], prefix: str | None = None) -> list[_Title]:
        """The columns that may be `name`. Its own name outranks every alias."""
        found: dict[int, _Title] = {}
        for alias in (name, *aliases):
            found |= {
                position: title
                for position, title in self._by_key.get(_key(alias), {}).items()
                if not title.prefix or (prefix or self._topic or title.prefix) == title.prefix
            }
            exact = [title for title in found.values() if not title.prefix]
            if exact and alias == name:
                return exact
        return list(found.values())

    def time(self, prefix: str) -> dict[str, list[_Title]]:
        stamps = [found for name in _STAMP_NAMES if (found := self.find(name, (), prefix or None))]
        parts = {
            part: self.find(first, others, prefix or None)
            for part, (first, *others) in _SPLIT_STAMP_NAMES.items()
        }
        chosen = parts if all(parts.values()) else {"time": stamps[0] if stamps else []}
        recorders = _RECORDER_TIMES if export_of(self.titles) else ()
        for found in stamps:
            if found != chosen["time"] and found[0].column.title in recorders:
                chosen["receive_time"] = found
        return chosen


Found = dict[str, list[Column]]  # by name: the columns that may be it


def columns_in(
    titles: list[str], choices: Sequence[Aliases], optional: Aliases, topic: str | None
) -> tuple[Found, list[str]]:
    """For the first choice that is whole, or else the fullest. Also the names that it lacks."""
    match, best = _Match(titles, topic), (-1, Found(), list[str]())
    for choice in choices:
        found = {name: match.find(name, also) for name, also in choice.items()}
        prefix = next((title.prefix for one in found.values() for title in one), "")
        found |= match.time(prefix)
        missing = [name for name, one in found.items() if not one]
        count = len(found) - len(missing)
        if not set(missing) - {"time"}:
            found |= {
                name: match.find(name, also, prefix or None) for name, also in optional.items()
            }
        if not missing or count > best[0]:
            best = count, {n: [t.column for t in one] for n, one in found.items() if one}, missing
        if not missing:
            break
    return best[1:]


def first_of_each(titles: list[str], names: Aliases, taken: Collection[int]) -> dict[str, Column]:
    """For each name, the first column that has it or one of its others, with nothing in front."""
    by_key: dict[str, Column] = {}
    for position, title in enumerate(titles):
        for key, reading in _readings(position, title) if position not in taken else ():
            if not reading.prefix:
                by_key.setdefault(key, reading.column)
    keys = {name: [_key(alias) for alias in (name, *also)] for name, also in names.items()}
    return {n: by_key[k] for n, own in keys.items() for k in reversed(own) if k in by_key}


def preamble(lines: Sequence[str]) -> Sequence[str]:
    """The first lines, among which the header is sought."""
    cells = 0
    for index, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        if cells > MAX_PREAMBLE_CELLS:
            return lines[:index]
        if not NUMBER.match(line):
            cells += len(_GAP.findall(line))
    return lines[:MAX_PREAMBLE_LINES]


def find_header(
    path: Path,
    lines: Sequence[str],
    choices: Sequence[Aliases],
    optional: Aliases,
    topic: str | None,
) -> Header:
    """The last line above the data that has a time and all the columns of one choice."""
    header: tuple[int, str, list[str], Found] | None = None
    nearest: tuple[int, int, list[str], list[str]] = (0, 0, [], [])
    for number, line in enumerate(preamble(lines), 1):
        if header and NUMBER.match(line):
            break
        if not re.search(r"[^\W\deE]", line):
            continue
        for delimiter in delimiters(line):
            titles = titles_in(line, delimiter)
            if len(titles) > MAX_COLUMNS:
                raise line_error(path, number, f"it has more than {MAX_COLUMNS} columns, the limit")
            found, missing = columns_in(titles, choices, optional, topic)
            if not missing:
                header = number, delimiter, titles, found
                break
            if len(found) > nearest[0]:
                nearest = len(found), number, missing, titles
    if header is None:
        raise NoHeaderError(_no_header(path, lines, choices[0], *nearest[1:]))
    number, delimiter, titles, found = header
    return Header(number, delimiter, titles, unambiguous(path, number, found))


def unambiguous(path: Path, line: int, found: Found) -> dict[str, Column]:
    for name, candidates in found.items():
        if len(candidates) > 1:
            listed = " and ".join(f"{one.title!r:.80}" for one in candidates[:_MOST_LISTED])
            cure = (
                "Choose one with --imu-topic or its like"
                if re.search("[/.]", _BRACKETS.sub("", candidates[0].title))
                else "Rename all but one, or choose with --columns or its like"
            )
            raise line_error(path, line, f"{listed} could each be {name}. {cure}")
    return {name: candidates[0] for name, candidates in found.items()}


def delimiters(line: str) -> list[str]:
    aligned = re.search(r"\S\t\t+\S", line)  # several tabs line columns up; they are one gap
    present = [d for d in _DELIMITERS if d in line and not (aligned and d == "\t")]
    return present + [WHITESPACE] * bool(aligned) or [","]


def _no_header(
    path: Path, lines: Sequence[str], names: Aliases, line: int, lacks: list[str], titles: list[str]
) -> str:
    if len(lines) <= MAX_PREAMBLE_LINES and not any(line.strip() for line in lines):
        return f"{path} is empty."
    if lacks:
        cause = f"the header has no column for {', '.join(lacks)}"
        return str(line_error(path, line, f"{cause}. It has {', '.join(titles):.300}"))
    tried = len(preamble(lines))
    limit = tried if tried < len(lines) else MAX_PREAMBLE_LINES
    return (
        f"{path} has no header in its first {limit} lines that names the columns "
        f"{', '.join(['time', *names])}."
    )

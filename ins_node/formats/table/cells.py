"""Cells that hold more than a number: a date, a time of day, a unit or a word."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence

from ins_node.formats.table.numbers import parse_number

Reader = Callable[[str], float]  # raises ValueError, with the cause

DATE_ORDERS = ("ymd", "mdy", "dmy")
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{4}|\d\d?)(?=$|[T\s])")
_TIME_OF_DAY = re.compile(r"(?:^|(?<=[T\s]))(\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d+))?(?: ?([AP])M)?$")
_WITH_UNIT = re.compile(r"([-+\u2212]?\d[\d.,]*)\s*([a-zA-Z°\xba][\w/²°]*)")
_COMPASS = {"N": 1.0, "E": 1.0, "S": -1.0, "W": -1.0}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def number(cell: str) -> float:
    """With either decimal mark, for judging a few rows."""
    return parse_number(cell, "," if "," in cell and "." not in cell else ".")


def reads(reader: Reader, cells: Sequence[str]) -> bool:
    try:
        for cell in cells:
            reader(cell)
    except ValueError:
        return False
    return True


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.match(cell))


def has_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def time_of_day(cell: str) -> float:
    """Seconds since midnight. A date may come before it."""
    match = _TIME_OF_DAY.search(cell)
    if not match:
        raise ValueError("is not a time of day, as the first rows are")
    hour, minute, second = map(int, match.groups()[:3])
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError("is not a valid time of day")
    if match[5]:
        hour = hour % 12 + 12 * (match[5] == "P")
    # After a colon comes a count of milliseconds, which has no leading zeros.
    counted = match[4] and cell[match.start(4) - 1] == ":"
    fraction = int(match[4][:9]) / 1e3 if counted else float(f"0.{match[4] or 0}")
    return hour * 3600 + minute * 60 + second + fraction


def date(order: str) -> Reader:
    """Days since 1970. A time of day may follow."""

    def read(cell: str) -> float:
        match = _DATE.match(cell)
        if not match:
            raise ValueError("is not a date, as the first rows are")
        year, month, day = (int(match[order.index(part) + 1]) for part in "ymd")
        try:
            return datetime.date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH
        except ValueError as error:
            raise ValueError(f"is not a valid date: {error}") from None

    return read


def date_orders(cells: Sequence[str]) -> list[str]:
    """Those in which all of these are dates."""
    year_first = any(re.match(r"\d{4}", cell) for cell in cells)
    orders = DATE_ORDERS[:1] if year_first else DATE_ORDERS[1:]
    return [order for order in orders if reads(date(order), cells)]


def words(meanings: Mapping[str, float], numbers: bool = True) -> Reader:
    """`meanings` are by word, in lower case."""

    def read(cell: str) -> float:
        if (meaning := meanings.get(" ".join(cell.casefold().split()))) is not None:
            return meaning
        if cell and not (numbers and reads(number, [cell])):
            raise ValueError(f"is not one of {', '.join(meanings):.200}")
        return number(cell)

    return read


def with_unit(cell: str) -> tuple[Reader, str] | None:
    """For a column of cells such as `98.470 m` or `48.1173 S`: their reader, and their unit."""
    first = _WITH_UNIT.fullmatch(cell)
    if not first or reads(number, [cell]):
        return None
    signs = _COMPASS if first[2] in _COMPASS else {first[2]: 1.0}

    def read(cell: str) -> float:
        match = _WITH_UNIT.fullmatch(cell)
        if cell and not (match and match[2] in signs):
            raise ValueError(f"is not a number followed by {' or '.join(signs)}, as the first is")
        return signs[match[2]] * number(match[1]) if match else math.nan

    return read, "deg" if signs is _COMPASS else first[2]

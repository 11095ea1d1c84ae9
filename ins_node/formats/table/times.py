"""Times as exact integer nanoseconds. None of them passes through a float."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Context, Decimal

import numpy as np

from ins_node._types import Array

DIGITS_TO_NS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
LATEST_NS = 2**62 - 1  # wilder stamps are clipped, so that differences still fit in 64 bits
_UNIX_TIME_S = (0.9e9, 2.2e9)  # 1998 to 2039: when a recording can have been made
_EXACT = Context(prec=60, traps=[])  # digits: far beyond the 19 that are kept
_WHOLE_DIGITS = 30  # a longer number is no time in any unit, and int() is slow on a huge one
# What tells the unit of a column, in the column's own numbers:
_NO_TIME = 1e30  # as above
_LEAST_UNIX_NS = 1e17  # 1973 in nanoseconds, and millennia away in any other unit
_MOST_UNIX_S = 1e10  # the year 2286 in seconds, and still 1970 in any other unit
_FRACTIONAL_STEP_S = 1.0  # times with decimals that step by up to this are seconds, even if slow
_FEWEST_TIMES = 4  # fewer have no usual step, since one gap moves the median
_LARGEST_STEP_S = 1e5  # over a day between rows, so not seconds however few the rows are
_SLOWEST_IN_US_S = 2.0  # whole numbers that would step by more as microseconds are nanoseconds
_ISO = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?"
    r" ?(Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return bool(_ISO.fullmatch(cell))


def has_zone(cell: str) -> bool:
    match = _ISO.fullmatch(cell)
    return bool(match and match[8])


def date_ns(cell: str) -> int:
    """ISO 8601 as Unix time; UTC if it names no zone."""
    match = _ISO.fullmatch(cell)
    if not match:
        raise ValueError("is not an ISO 8601 time, as the first rows are")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    try:
        elapsed = datetime(year, month, day, hour, minute, second) - datetime(1970, 1, 1)
    except ValueError as error:
        raise ValueError(f"is not a valid time: {error}") from None
    offset_s = (int(match[10] or 0) * 3600 + int(match[11] or 0) * 60) * int(f"{match[9] or ''}1")
    seconds = elapsed // timedelta(seconds=1) - offset_s
    return _clipped(seconds * 10**9 + number_ns(f"0.{match[7] or 0}", 9))


def number_ns(cell: str, digits: int) -> int:
    """A number whose unit is 10**digits ns, to the nearest nanosecond."""
    whole, _, fraction = cell.partition(".")
    if len(fraction) <= digits and len(whole) < _WHOLE_DIGITS and (whole + fraction).isdecimal():
        return _clipped(int(whole + fraction.ljust(digits, "0")))
    value = _EXACT.create_decimal(cell).scaleb(digits, _EXACT)
    if not value.is_finite():
        raise ValueError("is not a time. Write seconds, nanoseconds or ISO 8601")
    return round(max(min(value, Decimal(LATEST_NS)), Decimal(-LATEST_NS)))


def _clipped(time_ns: int) -> int:
    return max(min(time_ns, LATEST_NS), -LATEST_NS)


def column_ns(cells: Array, digits: int) -> Array:
    """`number_ns` for an array of byte strings, a character position at a time."""
    characters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
    if characters[:, -1].any():
        raise ValueError("a cell may have been shortened to fit the array")
    value, points, decimals, count = np.zeros((4, len(cells)), np.int64)
    plain = np.ones(len(cells), bool)
    for column in np.ascontiguousarray(characters.T):
        if not column.any():
            break
        digit = column - np.uint8(ord("0"))
        is_digit, is_point = digit < 10, column == ord(".")
        plain &= is_digit | is_point | (column == 0)
        value = np.where(is_digit, value * 10 + digit, value)
        count += is_digit
        decimals += is_digit & (points > 0)
        points += is_point
    shift = digits - decimals
    plain &= (points <= 1) & (count > 0) & (shift >= 0) & (count + shift <= 19)
    # Nineteen digits always fit in 64 unsigned bits.
    scale = np.uint64(10) ** shift.clip(0).astype(np.uint64)
    time_ns: Array = np.minimum(value.view(np.uint64) * scale, np.uint64(LATEST_NS)).view(np.int64)
    for row in np.flatnonzero(~plain):
        time_ns[row] = number_ns(cells[row].decode("latin-1").strip(), digits)
    return time_ns


def infer_unit(values: Sequence[float], longest_step_s: float) -> str:
    """The unit of a time column whose title states none. Raises ValueError if that is unclear."""
    times = np.array([value for value in values if 0 < abs(value) < _NO_TIME])
    if not len(times):
        return "s"
    size = float(np.median(np.abs(times)))
    steps = np.abs(np.diff(times))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if size >= _LEAST_UNIX_NS:
        return "ns"
    fractional = bool((times % 1).any())
    steps_as_seconds = step <= longest_step_s or (fractional and step <= _FRACTIONAL_STEP_S)
    if size < _MOST_UNIX_S and (steps_as_seconds or len(times) < _FEWEST_TIMES):
        if step < _LARGEST_STEP_S:
            return "s"
    else:
        for unit in ("ms", "us"):
            unit_s = 10.0 ** (DIGITS_TO_NS[unit] - 9)
            is_unix = _UNIX_TIME_S[0] < size * unit_s < _UNIX_TIME_S[1]
            if is_unix and 0 < step * unit_s <= longest_step_s:
                return unit
    # Only when it would be too slow even in microseconds.
    if step * 1e-6 > min(longest_step_s, _SLOWEST_IN_US_S) and not fractional:
        return "ns"
    raise ValueError(f"the unit of time is unclear: it is near {size:g} and steps by {step:g}")

"""Rows of a time and some numbers as text: what Python's % gives, at a twentieth of the cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ins_node._compiled import entry_in_place, inlined, running_compiled
from ins_node._types import Array

_SIGNIFICANT = -1  # in place of a count of decimals: "%.6g"
_LEAST_SIX_DIGITS, _MOST_SIX_DIGITS, _MOST_SHIFT = 1e5, 999_999.0, 9  # else it has an exponent
_LARGEST = 2.0**51  # in units of the last decimal: below it, a float holds every half
_CELL_BYTES = 32  # a sign, 19 digits, a point, a delimiter, and the bytes written beyond
_TENS = np.array([10**n for n in range(20)], np.uint64)
_FLOAT_TENS = _TENS.astype(float)
# The four digits of each number below 10 000, with the first in the lowest byte
_FOURS = (
    (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")) @ 256 ** np.arange(4)
).astype(np.uint64)
# Unsigned, since numba checks each signed index for being negative.
_0, _1, _8, _32, _BYTE = (np.uint64(n) for n in (0, 1, 8, 32, 0xFF))
_10_000, _10_TO_8, _SECOND_NS = (np.uint64(10**n) for n in (4, 8, 9))
_ZERO, _MINUS, _POINT, _NEWLINE = b"0-.\n"


def seconds_text(stamp_ns: int) -> str:
    """Exact, where a float would lose the last digits of Unix time."""
    seconds, nanoseconds = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{nanoseconds:09d}"


class NumberRows:
    """`formats` are "%.6g", or "%.Nf" with N from 1 to 12. NaN is left empty."""

    def __init__(self, formats: Sequence[str], delimiter: str) -> None:
        self._row = delimiter.join(["%s", *formats]) + "\n"
        self._delimiter = ord(delimiter)
        counts = [_SIGNIFICANT if form == "%.6g" else int(form[2:-1]) for form in formats]
        self._decimals = np.array(counts, np.int64)

    def text(self, stamp_ns: Array, table: Array, columns: Array) -> bytes | memoryview:
        """A line for each row of `table`, from those of its `columns`."""
        if not running_compiled():
            return self._in_python(stamp_ns, table[:, columns])
        stamp_ns, table = np.array(stamp_ns, np.int64), np.ascontiguousarray(table, float)
        out = np.empty(len(table) * (len(columns) + 1) * _CELL_BYTES, np.uint8)
        parts: list[bytes | memoryview] = []
        row = at = 0
        while row < len(table):
            start = at
            row, at = _write(
                stamp_ns, table, columns, self._decimals, self._delimiter, row, out, at
            )
            parts.append(out[start:at].data)
            if row < len(table):
                parts.append(
                    self._in_python(stamp_ns[row : row + 1], table[row : row + 1, columns])
                )
                row += 1
        return parts[0] if len(parts) == 1 else b"".join(parts)

    def _in_python(self, stamp_ns: Array, table: Array) -> bytes:
        times = map(seconds_text, stamp_ns.tolist())
        text = "".join([self._row % (time, *row) for time, row in zip(times, table.tolist())])
        return text.replace("nan", "").encode()


@inlined
def _digits(out: Array, at: np.uint64, value: np.uint64, count: np.uint64) -> np.uint64:
    """Writes the last 1 to 8 digits of a value below 10**8, and over the bytes after them."""
    high = value // _10_000
    word = _FOURS[high] | _FOURS[value - high * _10_000] << _32
    word >>= _8 * (_8 - count)
    for i in range(8):  # these become one store
        out[at + np.uint64(i)] = word >> np.uint64(8 * i) & _BYTE
    return at + count


@inlined
def _many_digits(out: Array, at: np.uint64, value: np.uint64, count: np.uint64) -> np.uint64:
    """The same for up to 16."""
    if count > _8:
        high = value // _10_TO_8
        at, value, count = _digits(out, at, high, count - _8), value - high * _10_TO_8, _8
    return _digits(out, at, value, count)


@inlined
def _fixed(
    out: Array, at: np.uint64, negative: bool, whole: np.uint64, part: np.uint64, decimals: int
) -> np.uint64:
    """`part` is in units of the last decimal. Returns where the number ends."""
    out[at], count = _MINUS, _1
    while whole >= _TENS[count]:
        count += _1
    at = _many_digits(out, at + np.uint64(negative), whole, count)
    out[at] = _POINT
    return _many_digits(out, at + _1, part, np.uint64(decimals)) if decimals else at + _1


@inlined
def _rounded(size: float, decimals: int) -> int:
    """In units of the last decimal, or -1 where that is not certain."""
    power = _FLOAT_TENS[decimals]
    scaled = size * power
    if not scaled < _LARGEST:
        return -1
    whole = int(scaled)
    beyond = scaled - whole - 0.5
    if beyond == 0.0:  # rounding the product cannot carry it across a half, only onto one
        head = float(np.float64(np.float32(size)))  # so short that its product is exact
        beyond = (head * power - scaled) + (size - head) * power
    return -1 if beyond == 0.0 else whole + int(beyond > 0.0)


@inlined
def _six_digits(size: float) -> int:
    """The decimals that give a number six significant digits, or -1 if it needs an exponent."""
    for decimals in range(_MOST_SHIFT + 1):
        scaled = size * _FLOAT_TENS[decimals]
        if scaled >= _LEAST_SIX_DIGITS or size == 0.0:
            return decimals if scaled < _MOST_SIX_DIGITS else -1
    return -1


@inlined
def _number(out: Array, at: np.uint64, value: float, places: int) -> np.uint64:
    """Returns where it ends, or 0 for a number that is left to Python."""
    if math.isnan(value):
        return at
    decimals = _six_digits(abs(value)) if places == _SIGNIFICANT else places
    units = _rounded(abs(value), decimals) if decimals >= 0 else -1
    if units < 0:
        return _0
    whole, one = np.uint64(int(abs(value))), _TENS[decimals]
    part = np.uint64(units) - whole * one
    if part == one:
        whole, part = whole + _1, _0
    at = _fixed(out, at, math.copysign(1.0, value) < 0.0, whole, part, decimals)
    if places == _SIGNIFICANT:
        while out[at - _1] == _ZERO:
            at -= _1
        at -= np.uint64(out[at - _1] == _POINT)
    return at


@entry_in_place
def _write(
    stamp_ns: Array,
    table: Array,
    columns: Array,
    places: Array,
    delimiter: int,
    first_row: int,
    out: Array,
    start: int,
) -> tuple[int, int]:
    """Stops at a row that is left to Python. Returns that row, and where the text ends."""
    at = np.uint64(start)
    for row in range(first_row, len(table)):
        row_start = int(np.int64(at))
        size_ns = np.uint64(abs(stamp_ns[row]))
        at = _fixed(out, at, stamp_ns[row] < 0, size_ns // _SECOND_NS, size_ns % _SECOND_NS, 9)
        for i in range(len(columns)):
            out[at] = delimiter
            at = _number(out, at + _1, table[row, columns[i]], places[i])
            if not at:
                return row, row_start
        out[at] = _NEWLINE
        at += _1
    return len(table), int(np.int64(at))

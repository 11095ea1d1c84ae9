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
_CELL_BYTES = 24  # a sign, 19 digits, a point and a delimiter
_TENS = np.array([10**n for n in range(20)], np.uint64)
_FLOAT_TENS = _TENS.astype(float)
_PAIRS = np.frombuffer("".join(f"{n:02}" for n in range(100)).encode(), np.uint8)
# Unsigned, since numba checks each signed index for being negative.
_1, _2, _10, _100 = (np.uint64(n) for n in (1, 2, 10, 100))
_ZERO, _MINUS, _POINT, _NEWLINE = b"0-.\n"


def seconds_text(stamp_ns: int) -> str:
    """Exact, where a float would lose the last digits of Unix time."""
    seconds, nanoseconds = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{nanoseconds:09d}"


class NumberRows:
    """`formats` are "%.6g", or "%.Nf" with N from 1 to 15. NaN is left empty."""

    def __init__(self, formats: Sequence[str], delimiter: str) -> None:
        self._row = delimiter.join(["%s", *formats]) + "\n"
        self._delimiter = ord(delimiter)
        counts = [_SIGNIFICANT if form == "%.6g" else int(form[2:-1]) for form in formats]
        self._decimals = np.array(counts, np.int64)

    def text(self, stamp_ns: Array, table: Array, columns: Array) -> bytes | memoryview:
        """A line for each row of `table`, from those of its `columns`."""
        if not running_compiled():
            return self._in_python(stamp_ns, table[:, columns])
        stamp_ns, table = np.array(stamp_ns, np.int64), np.require(table, float, ["C", "W"])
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
def _digits(out: Array, start: np.uint64, end: np.uint64, value: np.uint64) -> np.uint64:
    """Fills from `start` to `end` with the last digits of a value. Returns those before them."""
    while end > start + _1:
        end -= _2
        higher = value // _100
        pair = _2 * (value - higher * _100)
        out[end], out[end + _1], value = _PAIRS[pair], _PAIRS[pair + _1], higher
    if end > start:
        out[start], value = np.uint64(_ZERO) + value % _10, value // _10
    return value


@inlined
def _fixed(out: Array, at: np.uint64, negative: bool, units: np.uint64, decimals: int) -> np.uint64:
    """Writes a number that is given in units of its last decimal. Returns where it ends."""
    out[at] = _MINUS
    at += np.uint64(negative)
    count = np.uint64(decimals) + _1
    while units >= _TENS[count]:
        count += _1
    end = at + count + _1
    point = end - np.uint64(decimals) - _1
    out[point] = _POINT
    _digits(out, at, point, _digits(out, point + _1, end, units))
    return end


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
    """Stops at a row that needs more than 64 bits to round. Returns that, and the text's end."""
    at = np.uint64(start)
    for row in range(first_row, len(table)):
        row_start = at
        at = _fixed(out, at, stamp_ns[row] < 0, np.uint64(abs(stamp_ns[row])), 9)
        for i in range(len(columns)):
            out[at] = delimiter
            at += _1
            value, decimals = table[row, columns[i]], places[i]
            if math.isnan(value):
                continue
            size = abs(value)
            if decimals == _SIGNIFICANT:
                decimals = 0
                while decimals < _MOST_SHIFT and size * _FLOAT_TENS[decimals] < _LEAST_SIX_DIGITS:
                    decimals += 1
                if (
                    size
                    and not _LEAST_SIX_DIGITS <= size * _FLOAT_TENS[decimals] < _MOST_SIX_DIGITS
                ):
                    return row, int(np.int64(row_start))
            scaled = size * _FLOAT_TENS[decimals]
            if not scaled < _LARGEST:
                return row, int(np.int64(row_start))
            # Rounding the product cannot carry it across a half, only onto one.
            whole = np.int64(scaled)
            if scaled - whole == 0.5:
                return row, int(np.int64(row_start))
            units = np.uint64(whole + (scaled - whole > 0.5))
            at = _fixed(out, at, math.copysign(1.0, value) < 0.0, units, decimals)
            if places[i] == _SIGNIFICANT:
                while out[at - _1] == _ZERO:
                    at -= _1
                at -= np.uint64(out[at - _1] == _POINT)
        out[at] = _NEWLINE
        at += _1
    return len(table), int(np.int64(at))

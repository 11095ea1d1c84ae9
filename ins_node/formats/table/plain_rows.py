"""A compiled parser for rows of plain numbers. Each comes out as `float` or `number_ns` gives it.

It judges nothing: an odd cell is left to the caller, and an odd row makes it give up.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ins_node._compiled import entry_in_place, inlined
from ins_node._types import Array
from ins_node.formats.table.lines import Unsplit
from ins_node.formats.table.times import LATEST_NS

SKIP, NUMBER = -2, -1  # kinds of column. That of a time is the digits from its unit to nanoseconds
_MOST_EXPONENT = 60
_HEAD_BITS, _PIECE_BITS = 31, 22  # together they fit a float, so their product is exact
_DOUBT = 2.0**-75  # of a number: over fifty times what `_nearest` can err by before rounding


def _head_and_tail(exponent: int) -> tuple[float, float]:
    power = Fraction(10) ** exponent
    unit = Fraction(2) ** (int(np.frexp(float(power))[1]) - _HEAD_BITS)
    head = power // unit * unit
    return float(head), float(power - head)


_POWERS = np.array([_head_and_tail(n) for n in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1)])
_TENS = np.array([10**n for n in range(20)], np.uint64)
_MOST_TIMES = np.array([LATEST_NS // 10**n for n in range(20)], np.uint64)
# Unsigned, since numba checks each signed index for being negative.
_0, _1, _2, _8, _10, _16, _32 = (np.uint64(n) for n in (0, 1, 2, 8, 10, 16, 32))
_BYTES = np.uint64(0x0101010101010101)
_TOP_BITS, _BEYOND_NINE = _BYTES * np.uint64(128), _BYTES * np.uint64(128 - 10)
_LANES = np.array([0x00FF00FF00FF00FF, 0x0000FFFF0000FFFF, 0xFFFFFFFF], np.uint64)
_FULL = np.uint64(10**18)  # a value that has no room for another digit
_EXPONENT_DIGITS = np.uint64(3)
_LOW, _MIDDLE = np.uint64(2**_PIECE_BITS - 1), np.uint64(2 ** (2 * _PIECE_BITS) - 1)
_ZERO, _NINE = np.uint64(ord("0")), np.uint64(ord("9"))
_SPACE, _TAB, _NEWLINE, _MINUS, _PLUS, _E, _CAPITAL_E = b" \t\n-+eE"


class Parsed(NamedTuple):
    values: Array  # a row for each column that is not skipped. Times are there as int64's bits
    odd: list[tuple[int, int, str]]  # cells still to be filled: column, row and text


def parse(lines: Unsplit, kinds: Array, delimiter: str, mark: str) -> Parsed | None:
    """The lines are ASCII. A space as the delimiter stands for any run of blanks."""
    text, data, rows = lines.text, lines.utf8, len(lines)
    values = np.empty((np.count_nonzero(kinds != SKIP), rows))
    odd = np.empty((rows, 4), np.int64)  # with more, numpy's parser is quicker
    done, odd_count = _parse(
        data, kinds, ord(delimiter), ord(mark), values, values.view(np.int64), odd
    )
    if done <= 0:
        return None
    cells = [(column, row, text[a:b]) for column, row, a, b in odd[:odd_count].tolist()]
    return Parsed(values[:, :done], cells)


@inlined
def _nearest(digits: np.uint64, exponent: int) -> tuple[float, bool]:
    """The float nearest to digits * 10**exponent, and whether that is certain."""
    if abs(exponent) > _MOST_EXPONENT:
        return 0.0, False
    head, tail = _POWERS[exponent + _MOST_EXPONENT, 0], _POWERS[exponent + _MOST_EXPONENT, 1]
    high = float(digits & ~_MIDDLE) * head
    middle = float(np.int64(digits & _MIDDLE & ~_LOW)) * head
    low = float(np.int64(digits & _LOW)) * head
    upper = high + middle
    total = upper + low
    # What those two sums lost, exactly, and the product with the power's tail
    rest = (middle - (upper - high)) + (low - (total - upper)) + float(digits) * tail
    below, above = total + (rest - total * _DOUBT), total + (rest + total * _DOUBT)
    return below, below == above


@inlined
def _whole(digits: np.uint64, exponent: int) -> tuple[np.int64, bool]:
    """The same as an integer, with a half going to the even one."""
    if abs(exponent) >= len(_TENS):
        return np.int64(0), False
    if exponent >= 0:
        return np.int64(digits * _TENS[exponent]), digits <= _MOST_TIMES[exponent]
    unit = _TENS[-exponent]
    whole = digits // unit
    rest = digits - whole * unit
    return np.int64(whole + np.uint64(rest + (whole & _1) > unit // _2)), True


@inlined
def _digits(data: Array, at: np.uint64, value: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Appends digits to a value for as long as they fit. Returns the place after them, and it."""
    for _ in range(2):
        at, value = _eight_digits(data, at, value)
    while _ZERO <= data[at] <= _NINE and value < _FULL:
        value = value * _10 + (np.uint64(data[at]) - _ZERO)
        at += _1
    return at, value


@inlined
def _eight_digits(data: Array, at: np.uint64, value: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The same for eight at once, or for none: as the lanes of one integer, joined in pairs."""
    if at + _8 > np.uint64(len(data)) or value >= _FULL // _TENS[7]:
        return at, value
    word = _0
    for i in range(8):  # these become one load
        word |= np.uint64(data[at + np.uint64(i)]) << np.uint64(8 * i)
    word ^= _ZERO * _BYTES
    if (word | word + _BEYOND_NINE) & _TOP_BITS:
        return at, value
    word = word * _10 + (word >> _8) & _LANES[0]
    word = word * _TENS[2] + (word >> _16) & _LANES[1]
    word = word * _TENS[4] + (word >> _32) & _LANES[2]
    return at + _8, value * _TENS[8] + word


@inlined
def _after_blanks(data: Array, at: np.uint64, delimiter: int) -> np.uint64:
    while data[at] == _SPACE or (data[at] == _TAB and delimiter != _TAB):
        at += _1
    return at


@inlined
def _ends_cell(character: int, delimiter: int) -> bool:
    if character == delimiter:
        return True
    return character == _NEWLINE or (character == _TAB and delimiter == _SPACE)


@entry_in_place
def _parse(
    data: Array, kinds: Array, delimiter: int, mark: int, values: Array, times: Array, odd: Array
) -> tuple[int, int]:
    """Returns how many rows and odd cells there are, or -1 rows. `data` ends with a newline."""
    at, row, odd_count = _0, 0, 0
    while at < np.uint64(len(data)):
        at, column = _after_blanks(data, at, delimiter), 0
        if data[at] == _NEWLINE:
            at += _1
            continue
        for position in range(len(kinds)):
            kind, start, good = kinds[position], at, False
            if kind != SKIP:
                negative = data[at] == _MINUS
                first = at + np.uint64(negative or data[at] == _PLUS)
                at, digits = _digits(data, first, _0)
                exponent, good = 0, bool(at > first)
                if data[at] == mark:
                    first = at + _1
                    at, digits = _digits(data, first, digits)
                    exponent, good = -int(np.int64(at - first)), good or bool(at > first)
                if data[at] == _E or data[at] == _CAPITAL_E:
                    lower = data[at + _1] == _MINUS
                    first = at + _1 + np.uint64(lower or data[at + _1] == _PLUS)
                    at, stated = _digits(data, first, _0)
                    exponent += -int(np.int64(stated)) if lower else int(np.int64(stated))
                    good = good and bool(first < at <= first + _EXPONENT_DIGITS)
                if good and kind == NUMBER:
                    value, good = _nearest(digits, exponent)
                    values[column, row] = -value if negative else value
                elif good:
                    time, good = _whole(digits, exponent + kind)
                    times[column, row] = -time if negative else time
                if delimiter != _SPACE:
                    at = _after_blanks(data, at, delimiter)
            while not _ends_cell(data[at], delimiter):
                if data[at] < _SPACE and data[at] != _TAB:
                    return -1, 0
                at, good = at + _1, False
            if kind != SKIP and not good:
                if odd_count == len(odd):
                    return -1, 0
                odd[odd_count, 0], odd[odd_count, 1] = column, row
                odd[odd_count, 2], odd[odd_count, 3] = start, at
                odd_count += 1
            column += kind != SKIP
            if delimiter == _SPACE:
                at = _after_blanks(data, at, delimiter)
            is_last = position == len(kinds) - 1
            if (data[at] == _NEWLINE) != is_last:
                return -1, 0
            if is_last:
                at += _1
            elif delimiter != _SPACE:
                at = _after_blanks(data, at + _1, delimiter)
        row += 1
    return row, odd_count

"""Numbers as spreadsheets write them."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable, Sequence

_MISSING = frozenset(["", "na", "n/a", "#n/a", "null", "none", "-nan(ind)"])
_FRACTION = {mark: re.compile(rf"\d*[{mark}]\d+([eE][-+]?\d+)?") for mark in ".,"}
_MAYBE_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}' \xa0\u202f\u2019]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_DOUBTFUL_VOTE = 1e-9  # so that all of them together weigh less than one clear vote
# A whole last row must not be dropped on the evidence of too few rows above it.
_ROWS_FOR_LENGTH = 10  # to take the shortest of them as a limit
_ROWS_FOR_RANGE = 3  # to take their range as one


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that most of the cells use, or None if they do not tell."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        digits = cell.lstrip("+-\u2212")
        for mark, fraction in _FRACTION.items():
            if not fraction.fullmatch(digits):
                continue
            if not _MAYBE_GROUPED.fullmatch(digits):
                votes[mark] += 1
            elif mark == "." or delimiter == ";":
                votes[mark] += _DOUBTFUL_VOTE  # 1,234 may be over a thousand
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def plain_number(cell: str, mark: str | None) -> str:
    """The cell as Python writes numbers. Raises ValueError, with the cause, if it is ambiguous."""
    cell = cell.replace("\u2212", "-")
    other = "." if mark == "," else ","
    grouped = _GROUPED[mark or "."].fullmatch(cell)
    if grouped and (grouped[2] or cell.count(other) != 1):
        cell = re.sub(rf"[^-+\d{mark or '.'}]", "", cell)
    elif _FRACTION[other].fullmatch(cell.lstrip("+-")):
        raise ValueError(f"is ambiguous: {other!r} is not the decimal mark of the other numbers")
    return cell.replace(",", ".") if mark == "," else cell


def parse_number(cell: str, mark: str | None) -> float:
    if "_" not in cell and (mark != "," or "." not in cell):
        try:
            return float(cell.replace(",", ".") if mark == "," else cell)
        except ValueError:
            if cell.lower() in _MISSING:
                return math.nan
    plain = plain_number(cell, mark)
    try:
        return float(plain.replace("_", "?"))  # Python alone reads 1_0 as ten
    except ValueError:
        raise ValueError("is not a number") from None


def looks_cut(cell: str, above: Sequence[str], mark: str | None) -> bool:
    """Whether a number seems to have lost its end, going by those above it in its column."""
    length, *lengths = (len(text.lstrip("-")) for text in (cell, *above))
    if not above or length >= statistics.median(lengths):
        return False
    has_fixed_decimals = len({len(text.partition(mark or ".")[2]) for text in above}) == 1
    is_short = length < min(lengths) - (not has_fixed_decimals)
    if not cell or (len(above) >= _ROWS_FOR_LENGTH and is_short):
        return True
    value, *others = (parse_number(text, mark) for text in (cell, *above))
    # A lost digit or exponent changes a number tenfold or more, so the margin can be wide: twice
    # the range of the others, and half their size for a column that hardly varies.
    margin = 2 * (max(others) - min(others)) + max(map(abs, others)) / 2
    is_outside = value < min(others) - margin or value > max(others) + margin
    return len(above) >= _ROWS_FOR_RANGE and is_outside

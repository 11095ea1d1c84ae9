"""Numbers as they stand in a sentence."""

from __future__ import annotations

import math


def rounded(value: float) -> str:
    """Two significant digits, or whole units, and never an exponent."""
    digits = 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(digits, 0), 6)}f}"


def fixed(value: float, decimals: int) -> str:
    """With no minus sign on zero."""
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{rounded(seconds * 1e3)} ms" if seconds else "0 s"
    return f"{rounded(seconds)} s" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"

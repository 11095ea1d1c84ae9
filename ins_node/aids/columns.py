"""Pieces for declaring the columns of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping

Row = Mapping[str, float]

DEGREES = {"deg": 1.0, "degn": 1.0, "dege": 1.0, "rad": 180 / math.pi}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "kn": 1852 / 3600}


def vector_columns(name: str, *aliases: str) -> dict[str, list[str]]:
    return {f"{name}_{axis}": [f"{alias}_{axis}" for alias in aliases] for axis in "xyz"}


def sigma(row: Row, name: str, variance_name: str = "") -> float | None:
    """Zero, negative and empty cells all mean that it is not known."""
    if row.get(name, 0) > 0:
        return row[name]
    return math.sqrt(row[variance_name]) if row.get(variance_name, 0) > 0 else None

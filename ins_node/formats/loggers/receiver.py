"""What NMEA and GPX have in common: fixes that state a dilution of precision, but no accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ins_node._types import Array

# The error of a range by the kind of fix, in m: generous, since the file cannot confirm it.
SINGLE_M, DIFFERENTIAL_M, RTK_FLOAT_M, RTK_FIXED_M = 3.0, 1.5, 0.5, 0.05
DILUTION_NOTE = "Where it states no accuracy, that follows from its HDOP and the kind of fix."
UNITS = {
    **dict.fromkeys(["latitude", "longitude", "course"], "deg"),
    **dict.fromkeys(["altitude_msl", "geoid_height"], "m"),
    **dict.fromkeys(["sigma_north", "sigma_east", "sigma_up"], "m"),
    "speed": "m/s",
}


def from_dilution(hdop: float, range_error_m: float) -> dict[str, float]:
    return dict.fromkeys(["sigma_north", "sigma_east"], hdop * range_error_m) if hdop > 0 else {}


def as_chunk(
    time_ns: Sequence[int], rows: Sequence[Mapping[str, float]], names: Iterable[str]
) -> dict[str, Array]:
    columns = {name: np.array([row.get(name, math.nan) for row in rows], float) for name in names}
    return {"time": np.array(time_ns, np.int64), **columns}

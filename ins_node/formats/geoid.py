"""The height of the sea above the ellipsoid, from PROJ's grid of EGM96 where that is installed."""

from __future__ import annotations

import os
import struct
import sys
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError

FILE_NAME = "egm96_15.gtx"
_HEADER = struct.Struct(">4d2i")  # the south-west corner and the steps in degrees; rows, columns


def find() -> Path | None:
    """Where PROJ would look for it."""
    named = os.environ.get("PROJ_DATA") or os.environ.get("PROJ_LIB")
    usual = [f"{prefix}/share/proj" for prefix in (sys.prefix, "/usr/local", "/usr")]
    places = (Path(folder, FILE_NAME) for folder in (named.split(os.pathsep) if named else usual))
    return next((place for place in places if place.is_file()), None)


def heights_m(grid: Path, latitude_deg: Array, longitude_deg: Array) -> Array:
    """Interpolated bilinearly. NaN where the place is."""
    with open(grid, "rb") as file:
        south, west, north_step, east_step, rows, columns = _HEADER.unpack(
            file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        )
    is_global = south == -90 and (rows - 1) * north_step == 180 and columns * east_step >= 360
    if not is_global or grid.stat().st_size != _HEADER.size + 4 * rows * columns:
        raise InsError(f"{grid} is damaged: it is not a grid of the whole Earth.")
    values = np.memmap(grid, ">f4", "r", _HEADER.size, (rows, columns))
    known = np.isfinite(latitude_deg + longitude_deg)
    y = (np.where(known, latitude_deg, 0).clip(-90, 90) - south) / north_step
    x = (np.where(known, longitude_deg, 0) - west) % 360 / east_step
    row, column = y.astype(int).clip(max=rows - 2), x.astype(int)
    west_m, east_m = (
        values[row, at % columns] * (row + 1 - y) + values[row + 1, at % columns] * (y - row)
        for at in (column, column + 1)
    )
    return np.where(known, west_m + (east_m - west_m) * (x - column), np.nan)

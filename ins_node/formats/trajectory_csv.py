"""trajectory.csv: one row per solution."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.formats.number_rows import NumberRows
from ins_node.formats.number_rows import seconds_text as seconds_text
from ins_node.navigator.output.solution import SOLUTION

FILE_NAME = "trajectory.csv"
PLACE, ALTITUDE = ("latitude", "longitude"), "altitude"
VELOCITY = ("vel_north", "vel_east", "vel_down")
ANGLES = ("roll", "pitch", "heading")
POSITION = ("north", "east", "down")
SIGMA_POSITION = tuple(f"sigma_{name}" for name in POSITION)
SIGMA_ANGLES = tuple(f"sigma_{name}" for name in ANGLES)
QUATERNION, HEAVE = ("qw", "qx", "qy", "qz"), ("heave", "sigma_heave")
STATE_COLUMNS = ("time", *PLACE, ALTITUDE, *VELOCITY, *ANGLES)  # all that truth.csv has

_GROUPS = (  # field of the solution, columns, format
    ("latitude_deg", PLACE[:1], "%.11f"),  # a micrometre, as the metres have
    ("longitude_deg", PLACE[1:], "%.11f"),
    ("altitude_m", (ALTITUDE,), "%.6f"),
    ("velocity_ned_mps", VELOCITY, "%.7f"),
    ("roll_pitch_heading_deg", ANGLES, "%.9f"),
    ("position_ned_m", POSITION, "%.6f"),
    ("sigma_position_ned_m", SIGMA_POSITION, "%.6g"),
    ("sigma_roll_pitch_heading_deg", SIGMA_ANGLES, "%.9f"),
)
_AFLOAT = (("heave_m", HEAVE[:1], "%.4f"), ("sigma_heave_m", HEAVE[1:], "%.4f"))
FIELDS = {field: names for field, names, _ in _GROUPS}
HEAVE_FIELDS = {field: names for field, names, _ in _AFLOAT}


class TrajectoryCsv:
    def __init__(self, path: Path, with_heave: bool = False) -> None:
        groups = _GROUPS + _AFLOAT * with_heave
        self._text = NumberRows([form for _, names, form in groups for _ in names], ",")
        # Where each column is in a solution, counted in floats: the rows are read with no copy.
        self._columns = np.array(
            [
                SOLUTION.fields[field][1] // 8 + i  # type: ignore[index]
                for field, names, _ in groups
                for i in range(len(names))
            ]
        )
        self._file = path.open("wb")
        header = ",".join(["time", *(name for _, names, _ in groups for name in names)])
        self._file.write(f"{header}\n".encode())

    def add(self, rows: Array) -> None:
        floats = np.ascontiguousarray(rows, SOLUTION).view(float).reshape(len(rows), -1)
        self._file.write(self._text.text(rows["stamp_ns"], floats, self._columns))

    def close(self) -> None:
        self._file.close()

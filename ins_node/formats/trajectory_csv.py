"""trajectory.csv: one row per solution."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ins_node._types import Array

FILE_NAME = "trajectory.csv"
PLACE, ALTITUDE = ("latitude", "longitude"), "altitude"
VELOCITY = ("vel_north", "vel_east", "vel_down")
ANGLES = ("roll", "pitch", "heading")
POSITION = ("north", "east", "down")
SIGMA_POSITION = tuple(f"sigma_{name}" for name in POSITION)
SIGMA_ANGLES = tuple(f"sigma_{name}" for name in ANGLES)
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
HEADER = ",".join(["time", *(name for _, names, _ in _GROUPS for name in names)])
_ROW = ",".join(["%s", *(form for _, names, form in _GROUPS for _ in names)]) + "\n"


def seconds_text(stamp_ns: int) -> str:
    """Exact, where a float would lose the last digits of Unix time."""
    seconds, nanoseconds = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{nanoseconds:09d}"


class TrajectoryCsv:
    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="ascii", newline="")
        self._file.write(HEADER + "\n")

    def add(self, rows: Array) -> None:
        numbers = np.column_stack([rows[field] for field, _, _ in _GROUPS]).tolist()
        times = map(seconds_text, rows["stamp_ns"].tolist())
        text = "".join([_ROW % (time, *row) for time, row in zip(times, numbers)])
        self._file.write(text.replace("nan", ""))

    def close(self) -> None:
        self._file.close()

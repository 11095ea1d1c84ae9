"""trajectory.csv: one row per solution."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ins_node._types import Array

_GROUPS = (  # field of the solution, columns, format
    ("latitude_deg", "latitude", "%.11f"),
    ("longitude_deg", "longitude", "%.11f"),
    ("altitude_m", "altitude", "%.6f"),
    ("velocity_ned_mps", "vel_north,vel_east,vel_down", "%.7f"),
    ("roll_pitch_heading_deg", "roll,pitch,heading", "%.9f"),
    ("position_ned_m", "north,east,down", "%.6f"),
    ("sigma_position_ned_m", "sigma_north,sigma_east,sigma_down", "%.6g"),
    ("sigma_roll_pitch_heading_deg", "sigma_roll,sigma_pitch,sigma_heading", "%.9f"),
)
HEADER = ",".join(["time", *(names for _, names, _ in _GROUPS)])
_ROW = ",".join(["%s", *(form for _, names, form in _GROUPS for _ in names.split(","))]) + "\n"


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

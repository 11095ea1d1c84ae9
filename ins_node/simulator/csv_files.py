"""A simulation as the CSV files that `ins replay` and `ins compare` read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ins_node.formats.imu_csv import RATE_COLUMNS
from ins_node.formats.trajectory_csv import STATE_COLUMNS
from ins_node.simulator.run import Simulation

_IMU = ",".join(RATE_COLUMNS)
_GNSS = "time,latitude,longitude,altitude"
_GNSS_SIGMAS = ",sigma_north,sigma_east,sigma_up"  # the first two are equal
_TRUTH = ",".join(STATE_COLUMNS)


def _append(
    path: Path, header: str, stamps_ns: Sequence[int], rows: Iterable[Sequence[float]], form: str
) -> None:
    if not stamps_ns:
        return
    line = f"%d.%09d,{form}\n"  # a float cannot hold a Unix time to the nanosecond
    with path.open("a", encoding="ascii", newline="") as file:
        if file.tell() == 0:
            file.write(header + "\n")
        file.writelines(line % (*divmod(t, 10**9), *row) for t, row in zip(stamps_ns, rows))


def append_sensors(folder: Path, chunk: Simulation) -> None:
    """Every digit is written, so the files hold just what a bag of the same run does."""
    imu, fixes, speeds = chunk.imu, chunk.fixes, chunk.speeds
    readings = np.hstack([imu.gyro, imu.accel]).tolist()
    _append(folder / "imu.csv", _IMU, imu.stamp_ns.tolist(), readings, "%r,%r,%r,%r,%r,%r")
    if fixes:
        header = _GNSS + (_GNSS_SIGMAS if fixes[0].sigma_enu_m else "")
        places = [
            (f.latitude_deg, f.longitude_deg, f.altitude_m, *(f.sigma_enu_m or ())) for f in fixes
        ]
        form = ",".join(["%s"] * len(places[0]))
        _append(folder / "gnss.csv", header, [f.stamp_ns for f in fixes], places, form)
    stamps_ns = [speed.stamp_ns for speed in speeds]
    _append(folder / "speed.csv", "time,speed", stamps_ns, ([s.speed_mps] for s in speeds), "%r")


def append_truth(folder: Path, chunk: Simulation) -> None:
    true = chunk.truth
    place = true.latitude_deg, true.longitude_deg, true.altitude_m
    angles = true.roll_deg, true.pitch_deg, np.round(true.heading_deg, 9) % 360
    rows = np.column_stack([*place, true.velocity_ned_mps, *angles]).tolist()
    form = "%.11f,%.11f,%.6f,%.6f,%.6f,%.6f,%.9f,%.9f,%.9f"
    _append(folder / "truth.csv", _TRUTH, true.stamp_ns.tolist(), rows, form)

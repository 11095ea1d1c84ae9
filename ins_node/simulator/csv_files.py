"""A simulation as the CSV files that `ins replay` and `ins compare` read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ins_node.aids import registry
from ins_node.formats.imu_csv import RATE_COLUMNS
from ins_node.formats.trajectory_csv import STATE_COLUMNS
from ins_node.simulator import senses
from ins_node.simulator.run import Simulation

_IMU = ",".join(RATE_COLUMNS)
_GNSS = "time,latitude,longitude,altitude"
_GNSS_SIGMAS = ",sigma_north,sigma_east,sigma_up"  # the first two are equal
_TRUTH = ",".join(STATE_COLUMNS)
_POSE = "x,y,z,qw,qx,qy,qz"
_FURTHER: dict[str, tuple[str, Callable[[Any], Sequence[float]]]] = {
    "poses": (
        f"{_POSE},sigma_position,sigma_angle",
        lambda a: (*a.position_m, *a.q, a.sigma_position_m[0], math.degrees(a.sigma_angle_rad[0])),
    ),
    "odometry": (_POSE, lambda a: (*a.position_m, *a.q)),
    "heading": ("heading,sigma_heading", lambda a: (a.heading_deg, a.sigma_deg)),
    "body_velocity": (
        "vel_x,vel_y,vel_z,sigma_velocity",
        lambda a: (*a.velocity_mps, a.sigma_mps[0]),
    ),
    "depth": ("depth,sigma_depth", lambda a: (a.depth_m, a.sigma_m)),
    "mag": ("mag_x,mag_y,mag_z", lambda a: a.field_tesla),
}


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
    readings, header = np.hstack([imu.gyro, imu.accel]), _IMU
    if imu.orientation is not None:
        readings, header = np.hstack([readings, imu.orientation]), f"{_IMU},qw,qx,qy,qz"
    form = ",".join(["%r"] * readings.shape[1])
    _append(folder / "imu.csv", header, imu.stamp_ns.tolist(), readings.tolist(), form)
    if fixes:
        header = _GNSS + (_GNSS_SIGMAS if fixes[0].sigma_enu_m else "")
        places = [
            (f.latitude_deg, f.longitude_deg, f.altitude_m, *(f.sigma_enu_m or ())) for f in fixes
        ]
        form = ",".join(["%s"] * len(places[0]))
        _append(folder / "gnss.csv", header, [f.stamp_ns for f in fixes], places, form)
    stamps_ns = [speed.stamp_ns for speed in speeds]
    _append(folder / "speed.csv", "time,speed", stamps_ns, ([s.speed_mps] for s in speeds), "%r")
    for key, aids in chunk.aids.items():
        columns, values = _FURTHER[senses.kind_of(key)]
        form, stamps_ns = ",".join(["%r"] * len(columns.split(","))), [a.stamp_ns for a in aids]
        _append(folder / file_name(key), f"time,{columns}", stamps_ns, map(values, aids), form)


def file_name(key: str) -> str:
    """After the flag that reads it."""
    table = registry.inputs()[key].table
    assert table
    return f"{table.flag}.csv"


def append_truth(folder: Path, chunk: Simulation) -> None:
    true = chunk.truth
    place = true.latitude_deg, true.longitude_deg, true.altitude_m
    angles = true.roll_deg, true.pitch_deg, np.round(true.heading_deg, 9) % 360
    rows = np.column_stack([*place, true.velocity_ned_mps, *angles]).tolist()
    form = "%.11f,%.11f,%.6f,%.6f,%.6f,%.6f,%.9f,%.9f,%.9f"
    _append(folder / "truth.csv", _TRUTH, true.stamp_ns.tolist(), rows, form)

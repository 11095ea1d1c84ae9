"""The real recordings, run on presets and defaults and scored by ../shared/score.py."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import reference
from ins_node import Config, Navigator
from ins_node._types import Array
from ins_node.formats.recording.reader import open_recording
from ins_node.measurements import GnssFix, Measurement, WheelSpeed
from ins_node.navigator.output.solution import join

DATA = reference.SHARED / "data"
LASER = {
    "initial.latitude": 34.246048,
    "initial.longitude": 108.909664,
    "initial.altitude": 380,
    "imu.grade": "navigation",
}
CAR_OUTAGE_STARTS_S = range(80, 125, 5)  # 90 is score.py's own
TRIALS = ("02", "07", "16")


@functools.cache
def read(name: str, **side_files: str) -> list[Measurement]:
    beside: dict[str, Any] = {key: (DATA / name).parent / file for key, file in side_files.items()}
    return list(open_recording(DATA / name, **beside))


@functools.cache
def read_table(name: str) -> Any:
    return reference.load("score").read(DATA / name)


def run(
    measurements: Iterable[Measurement], parameters: dict[str, Any] | None = None
) -> tuple[Navigator, Array]:
    navigator = Navigator(Config.from_parameters(parameters))
    blocks = [navigator.add(measurement) for measurement in measurements]
    return navigator, join([*blocks, navigator.flush()])


def as_columns(rows: Array) -> dict[str, Array]:
    angles = dict(zip(("roll", "pitch", "heading"), rows["roll_pitch_heading_deg"].T))
    place = {"latitude": rows["latitude_deg"], "longitude": rows["longitude_deg"]}
    return {"time": rows["stamp_ns"] / 1e9, **angles, **place}


def laser_distance_m(parameters: dict[str, Any]) -> Array:
    """From the start, at each sample."""
    rows = run(read("laser_gyro/imu.csv.gz"), LASER | parameters)[1]
    return np.asarray(np.linalg.norm(rows["position_ned_m"], axis=1))


def car_without_fixes(parameters: dict[str, Any], first_s: float = 90) -> tuple[Array, Array]:
    """The solutions, and when each of the ten outages starts."""
    score = reference.load("score")
    starts = score.outages(1752003261.729, first_s)
    kept_ms = set(np.round(score.withhold(read_table("car/gnss.csv"), starts)["time"] * 1000))
    measurements = read("car/imu.csv.gz", gnss="gnss.csv")
    kept = [m for m in measurements if not isinstance(m, GnssFix) or m.stamp_ns // 10**6 in kept_ms]
    return run(kept, parameters)[1], starts


def car_outages(parameters: dict[str, Any], first_s: float = 90) -> tuple[float, int]:
    """The RMS error at the ends of ten outages, and how many lie within three sigma."""
    score, fixes = reference.load("score"), read_table("car/gnss.csv")
    rows, starts = car_without_fixes(parameters, first_s)
    last = fixes[np.searchsorted(fixes["time"], starts + score.OUTAGE) - 1]
    columns = as_columns(rows)
    sigmas_m = rows["sigma_position_ned_m"][np.searchsorted(columns["time"], last["time"]), :2]
    within = np.sum(score.horizontal_error(columns, last) < 3 * np.hypot(*sigmas_m.T))
    return score.outage_error(columns, fixes, starts), int(within)


def orientation_errors_deg(trial: str, columns: dict[str, Array]) -> tuple[float, float]:
    """RMS inclination error, and RMS error of the whole orientation."""
    score, optical = reference.load("score"), read_table(f"handheld_{trial}/reference.csv.gz")
    at = np.searchsorted(columns["time"], optical["time"] - 1e-4)
    angles = np.column_stack([columns["roll"], -columns["pitch"], 90 - columns["heading"]])[at]
    true = Rotation.from_quat(np.column_stack([optical[f"q{axis}"] for axis in "xyzw"]))
    turn = Rotation.from_euler("xyz", angles, degrees=True) * true.inv()
    return score.inclination_error(columns, optical), score.rms(np.degrees(turn.magnitude()))


def handheld(trial: str, parameters: dict[str, Any]) -> tuple[float, float]:
    rows = run(read(f"handheld_{trial}/imu.csv.gz", mag="mag.csv.gz"), parameters)[1]
    return orientation_errors_deg(trial, as_columns(rows))


def highway_share() -> float:
    """The error after 30 s without fixes, over the distance driven in them."""
    true = read_table("highway/reference.csv")[:-2]
    cut_s = true["time"][-1] - 30
    measurements = read("highway/imu.csv.gz", gnss="gnss.csv", speed="speed.csv")
    kept = [m for m in measurements if not isinstance(m, GnssFix) or m.stamp_ns < cut_s * 1e9]
    columns = as_columns(run(kept, {"vehicle": "wheeled"})[1])
    driven_m = 6.371e6 * np.radians(np.ptp(true["latitude"][true["time"] > cut_s]))  # due north
    return float(reference.load("score").horizontal_error(columns, true[-1:])[0] / driven_m)


def highway_attitude() -> tuple[Array, Array]:
    """Errors of roll, pitch and heading after the first 10 s, with all aids, and their sigmas."""
    true = read_table("highway/reference.csv")[200:-2]
    measurements = read("highway/imu.csv.gz", gnss="gnss.csv", speed="speed.csv")
    rows = run(measurements, {"vehicle": "wheeled"})[1]
    rows = rows[np.searchsorted(rows["stamp_ns"] / 1e9, true["time"])]
    angles = np.column_stack([true["roll"], true["pitch"], true["heading"]])
    errors_deg = (rows["roll_pitch_heading_deg"] - angles + 180) % 360 - 180
    return errors_deg, rows["sigma_roll_pitch_heading_deg"]


def rover() -> tuple[Navigator, Array]:
    """With the distance to each fix; NaN before the first solution."""
    measurements = read("bags/rover_y_up.bag")
    navigator, rows = run(measurements, {"imu.mount_rpy": [90, 0, -90]})
    fixes = [m for m in measurements if isinstance(m, GnssFix)]
    table = np.transpose([(f.stamp_ns / 1e9, f.latitude_deg, f.longitude_deg) for f in fixes])
    places = dict(zip(("time", "latitude", "longitude"), table))
    return navigator, reference.load("score").horizontal_error(as_columns(rows), places)


def turtlebot(parameters: dict[str, Any]) -> tuple[Navigator, float]:
    """With the length of the level path over that of the wheels'."""
    measurements = read("bags/turtlebot")
    navigator, rows = run(measurements, parameters)
    speeds = [m for m in measurements if isinstance(m, WheelSpeed)]
    steps_s = np.diff([m.stamp_ns for m in speeds]) / 1e9
    path_m = np.hypot(*np.diff(rows["position_ned_m"][:, :2], axis=0).T).sum()
    return navigator, float(path_m / (np.abs([m.speed_mps for m in speeds[1:]]) @ steps_s))

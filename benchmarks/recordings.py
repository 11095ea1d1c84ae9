"""Prints the results on the real recordings, beside VQF's and pyins's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks import field_trials as trials
from benchmarks import peers, reference
from ins_node._types import Array
from ins_node.measurements import GnssFix, ImuBlock

_CAR = {"gnss.lever_arm": [0.0, 0.05, 0.0]}
_CAR_SIGMA_M, _QUAD_SIGMA_M = 0.05, 2.0  # of fixes, for pyins: RTK with its lever arm; our default
_LATE_SIGMA_M = 2.0  # pyins has no state for the delay, so it is told how much the stamps scatter

_Error = Callable[[dict[str, Array]], float]  # of a track, in metres


def _vqf(trial: str) -> tuple[float, float]:
    imu, mag = (trials.read_table(f"handheld_{trial}/{name}.csv.gz") for name in ("imu", "mag"))
    gyro, accel, field = (
        np.column_stack([table[name] for name in table.dtype.names[at : at + 3]])
        for table, at in ((imu, 1), (imu, 4), (mag, 1))
    )
    q = vqf.VQF(imu["time"][1] - imu["time"][0]).updateBatch(gyro, accel, field)["quat9D"]
    roll, pitch, yaw = Rotation.from_quat(np.roll(q, -1, axis=1)).as_euler("xyz", degrees=True).T
    columns = {"time": imu["time"], "roll": roll, "pitch": -pitch, "heading": 90 - yaw}
    return trials.orientation_errors_deg(trial, columns)


def _ours(imu: Array, fixes: Array, parameters: dict[str, Any]) -> Array:
    def stamps(table: Array) -> Array:
        return np.asarray(np.round(table["time"] * 1e6).astype(np.int64) * 1000)

    stated = "sigma_east" in (fixes.dtype.names or ())
    aids = [
        GnssFix(
            stamp_ns,
            float(fix["latitude"]),
            float(fix["longitude"]),
            float(fix["altitude"]),
            fix[["sigma_east", "sigma_north", "sigma_up"]].item() if stated else None,
        )
        for stamp_ns, fix in zip(stamps(fixes).tolist(), fixes)
    ]
    gyro, accel = (np.column_stack([imu[f"{s}_{a}"] for a in "xyz"]) for s in ("gyro", "accel"))
    return trials.run([*aids, ImuBlock(stamps(imu), gyro, accel)], parameters)[1]


def _beside_pyins() -> None:
    """pyins cannot align. It starts from our solution with every fix, before the trouble."""
    score = reference.load("score")
    field = reference.load("field")

    def compare(name: str, imu: Array, fixes: Array, sigma_m: float, error: _Error) -> None:
        ours = error(trials.as_columns(_ours(imu, fixes, parameters)))
        tracks = (peers.pyins_track(imu, fixes, sigma_m, start, t) for t in peers.PYINS_TUNINGS)
        theirs = " and ".join(f"{error(track):.2f}" for track in tracks)
        print(f"{name}: {ours:.2f} m RMS; pyins in two tunings {theirs} m", flush=True)

    def against(true: Array) -> _Error:
        return lambda track: float(score.rms(score.horizontal_error(track, true)))

    def solution(imu: Array, fixes: Array, time_s: float) -> Array:
        return np.asarray(_ours(field.between(imu, 0, time_s), fixes, parameters)[-1])

    imu, fixes = trials.read_table("car/imu.csv.gz"), trials.read_table("car/gnss.csv")
    first_s, parameters = imu["time"][0], _CAR
    starts, true = score.outages(first_s), field.between(fixes, first_s + 80, imu["time"][-1] - 1)
    start = solution(imu, fixes, first_s + 70)
    ends = fixes[np.searchsorted(fixes["time"], starts + score.OUTAGE) - 1]
    compare("car, ends of outages", imu, score.withhold(fixes, starts), _CAR_SIGMA_M, against(ends))
    gappy, seen = field.outside(imu, starts, 1.6), field.outside(true, starts - 0.1, 1.8)
    compare("car, IMU dropouts", gappy, fixes[::4], _CAR_SIGMA_M, against(seen))
    late = fixes[::4].copy()
    late["time"] += np.random.default_rng(1).uniform(0.2, 0.8, len(late))
    compare("car, fixes stamped on arrival", imu, late, _LATE_SIGMA_M, against(true))

    imu, fixes, true = (
        trials.read_table(f"quad/{name}")
        for name in ("imu.csv.gz", "gnss_baro_height.csv", "reference.csv.gz")
    )
    starts, parameters = 60 + 40.0 * np.arange(10), {}
    start = solution(imu, fixes, 50)
    ends = true[np.searchsorted(true["time"], starts + score.OUTAGE) - 1]
    kept = score.withhold(fixes, starts)
    compare("quad, ends of outages", imu, kept, _QUAD_SIGMA_M, against(ends))


def main() -> None:
    if not reference.present():
        return
    for duration_s in (60, 300):
        settings = trials.LASER | {"alignment.duration": duration_s}
        print(
            "laser_gyro:", trials.run(trials.read("laser_gyro/imu.csv.gz"), settings)[0].alignment
        )
    print(f"laser_gyro, aided: within {trials.laser_distance_m({}).max():.3f} m")
    pure = {"alignment.duration": 600, "aiding.enabled": False, "hold_altitude": True}
    for scheme in ("polynomial", "runge_kutta"):
        choice = {"mechanization.scheme": scheme}
        print(f"laser_gyro, pure, {scheme}: {trials.laser_distance_m(pure | choice)[-1]:.1f} m")
        for vehicle in ("wheeled", "free"):
            results = {
                first_s: trials.car_outages(choice | {"vehicle": vehicle}, first_s)
                for first_s in trials.CAR_OUTAGE_STARTS_S
            }
            errors_m, within = np.transpose(list(results.values()))
            print(
                f"car, {vehicle}, {scheme}: {results[90][0]:.2f} m, {results[90][1]} of 10 within "
                f"3 sigma; nine placements: RMS {np.sqrt(np.mean(errors_m**2)):.2f} m, from "
                f"{errors_m.min():.2f} to {errors_m.max():.2f}, {within.sum():.0f} of 90 within"
            )
    _beside_pyins()
    handheld, with_mag = {"vehicle": "handheld"}, {"magnetometer.enabled": True}
    for trial in trials.TRIALS:
        inclination, whole = _vqf(trial)
        print(
            f"handheld_{trial}: inclination {trials.handheld(trial, handheld)[0]:.3f} deg, with no "
            f"configuration {trials.handheld(trial, {})[0]:.3f}, VQF {inclination:.3f}; whole "
            f"{trials.handheld(trial, handheld | with_mag)[1]:.2f}, VQF {whole:.2f}"
        )
    print(f"highway: {trials.highway_share():.2%} of the distance")
    errors_deg, sigmas_deg = trials.highway_attitude()
    print(
        f"highway: roll, pitch and heading within {np.abs(errors_deg).max(axis=0).round(1)} deg "
        f"and {np.abs(errors_deg / sigmas_deg).max():.1f} sigma"
    )
    navigator, misses_m = trials.rover()
    found = navigator.alignments[0]
    print(
        f"rover: {np.sqrt(np.nanmean(misses_m**2)):.2f} m RMS, heading from {found.heading_source} "
        f"after {(found.heading_stamp_ns - found.stamp_ns) / 1e9:.0f} s"
    )
    print(f"turtlebot: path {trials.turtlebot({'vehicle': 'wheeled'})[1]:.3f} of the wheels'")

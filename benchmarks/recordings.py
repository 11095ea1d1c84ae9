"""Prints the results on the real recordings, with VQF's on the handheld ones."""

from __future__ import annotations

import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks import field_trials as trials
from benchmarks import reference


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

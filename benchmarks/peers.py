"""pyins's inputs, from arrays in forward-right-down axes, and its filter on a recording."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyins
from scipy.spatial.transform import Rotation

from ins_node._types import Array

# Two sets of figures for a MEMS IMU, as bias, noise and bias walk: the gyros' in degrees and
# seconds, then the accelerometers' in metres and seconds. The second suits a shaken one.
PYINS_TUNINGS = (((0.5, 0.02, 0.001), (0.2, 0.02, 0.001)), ((0.5, 0.1, 0.01), (0.2, 0.1, 0.01)))


def pyins_start(lla_rad: Array, velocity_ned: Array, q_nb: Array) -> Any:
    angles_deg = Rotation.from_quat(np.roll(q_nb, -1)).as_euler("xyz", degrees=True)
    values = [*np.degrees(lla_rad[:2]), lla_rad[2], *velocity_ned, *angles_deg]
    return pd.Series(values, index=pyins.util.TRAJECTORY_COLS, name=0.0)


def pyins_increments(time_s: Array, gyro: Array, accel: Array, sampling: str) -> Any:
    factor, kind = (time_s[1], "increment") if sampling == "mean" else (1.0, "rate")
    columns = pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS
    imu = pd.DataFrame(np.hstack([gyro, accel]) * factor, index=time_s, columns=columns)
    return pyins.strapdown.compute_increments_from_imu(imu, kind)


def pyins_track(
    imu: Array, fixes: Array, sigma_m: float, start: Array, tuning: Any
) -> dict[str, Array]:
    """Its feedback filter on tables as in ../shared/data. `start` is one of our solutions."""
    start_s = start["stamp_ns"] / 1e9
    imu = imu[np.searchsorted(imu["time"], start_s - 1e-4) :]
    gyro, accel = (
        np.column_stack([imu[f"{sensor}_{axis}"] for axis in "xyz"]) * [1, -1, -1]
        for sensor in ("gyro", "accel")
    )
    increments = pyins_increments(imu["time"] - imu["time"][0], gyro, accel, "instant")
    place = start["latitude_deg"], start["longitude_deg"], start["altitude_m"]
    values = [*place, *start["velocity_ned_mps"], *start["roll_pitch_heading_deg"]]
    columns = {"lat": fixes["latitude"], "lon": fixes["longitude"], "alt": fixes["altitude"]}
    positions = pd.DataFrame(columns, index=fixes["time"] - imu["time"][0])
    trajectory = pyins.filters.run_feedback_filter(
        pd.Series(values, index=pyins.util.TRAJECTORY_COLS, name=0.0, dtype=float),
        position_sd=3.0,
        velocity_sd=0.5,
        level_sd=2.0,
        azimuth_sd=10.0,
        increments=increments,
        gyro_model=pyins.inertial_sensor.EstimationModel(*np.radians(tuning[0])),
        accel_model=pyins.inertial_sensor.EstimationModel(*tuning[1]),
        measurements=[pyins.measurements.Position(positions, sigma_m)],
        time_step=0.25,  # s: its default of 0.1 takes minutes for each recording
    ).trajectory
    return {
        "time": trajectory.index.to_numpy() + imu["time"][0],
        "latitude": trajectory["lat"].to_numpy(),
        "longitude": trajectory["lon"].to_numpy(),
    }

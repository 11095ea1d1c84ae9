"""pyins's inputs, from arrays in forward-right-down axes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyins
from scipy.spatial.transform import Rotation

from ins_node._types import Array


def pyins_start(lla_rad: Array, velocity_ned: Array, q_nb: Array) -> Any:
    angles_deg = Rotation.from_quat(np.roll(q_nb, -1)).as_euler("xyz", degrees=True)
    values = [*np.degrees(lla_rad[:2]), lla_rad[2], *velocity_ned, *angles_deg]
    return pd.Series(values, index=pyins.util.TRAJECTORY_COLS, name=0.0)


def pyins_increments(time_s: Array, gyro: Array, accel: Array, sampling: str) -> Any:
    factor, kind = (time_s[1], "increment") if sampling == "mean" else (1.0, "rate")
    columns = pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS
    imu = pd.DataFrame(np.hstack([gyro, accel]) * factor, index=time_s, columns=columns)
    return pyins.strapdown.compute_increments_from_imu(imu, kind)

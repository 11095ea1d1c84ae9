"""The navigator's output: one row per IMU sample. docs/api.md says which fields are public."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, TypedDict

import numpy as np

from ins_node._records import Floats3, Floats4, Ints, dtype_of
from ins_node._types import Array
from ins_node.fusion.hypothesis import LENGTHS


class Solution(TypedDict):
    stamp_ns: int
    latitude_deg: float  # NaN while unknown
    longitude_deg: float
    altitude_m: float
    velocity_ned_mps: Floats3
    roll_pitch_heading_deg: Floats3
    position_ned_m: Floats3  # in map_ned
    sigma_position_ned_m: Floats3
    sigma_velocity_ned_mps: Floats3
    sigma_roll_pitch_heading_deg: Floats3
    gyro_bias_rad_per_s: Floats3  # in the sensor's axes
    accel_bias_mps2: Floats3
    heading_source: Annotated[int, "int8"]
    position_known: bool
    at_rest: bool
    heave_m: float  # these two are NaN unless the vehicle is marine
    sigma_heave_m: float
    # For the messages and the report
    position_mode: Annotated[int, "int8"]  # these three index situation.MODES
    heading_mode: Annotated[int, "int8"]
    source_status: Annotated[Array, "int8", "sources"]
    map_is_of_poses: bool
    imu_blind: bool
    pass_number: Annotated[int, "int32"]
    position_e: Floats3
    q_eb: Floats4
    q_en: Floats4
    origin_e: Floats3
    q_e_origin: Floats4
    velocity_b: Floats3
    rate_b: Floats3
    force_b: Floats3
    rate_variance: float
    force_variance: float
    covariance: Annotated[Array, 9, 9]  # position and rotation in ECEF axes, then velocity in b
    odom_position: Floats3  # of base_link in odom
    q_map_odom: Floats4
    odom_drift_m2: float  # the variances that odom adds: on each level axis, and of yaw
    odom_drift_rad2: float
    test_ratio: Annotated[Array, "sources"]  # of each source's latest measurement
    aid_stamp_ns: Annotated[Ints, "sources"]
    position_innovation_ned_m: Floats3  # of the latest from any sensor of position
    placer: Annotated[int, "int8"]  # the source of that measurement, or -1
    position_heard_ns: int  # when a sensor of position was last heard, and last believed
    position_held_ns: int


SOLUTION = dtype_of(Solution, **LENGTHS)
_NOTHING = np.zeros(0, SOLUTION)
_BYTES = f"V{SOLUTION.itemsize}"
_ROWS_AT_ONCE = 64  # allocating one row costs more than computing it


def join(blocks: Sequence[Array]) -> Array:
    """Blocks of solutions as one. As plain bytes, since numpy copies fields one by one."""
    if len(blocks) < 2:
        return blocks[0] if blocks else _NOTHING
    return np.concatenate([b.view(_BYTES) for b in blocks]).view(SOLUTION)


class RowStore:
    """Room for the solutions of one call, which the engine writes in place."""

    def __init__(self) -> None:
        self._spare: list[Array] = []
        self._rows, self._count = _NOTHING, 0

    def reserve(self, count: int) -> None:
        if self._count + count <= len(self._rows):
            return
        if self._count + count == 1:
            self._spare = self._spare or list(np.empty((_ROWS_AT_ONCE, 1), SOLUTION))
            self._rows = self._spare.pop()
            return
        rows = np.empty(2 * self._count + count, SOLUTION)
        rows.view(_BYTES)[: self._count] = self._rows.view(_BYTES)[: self._count]
        self._rows = rows

    def room(self, count: int) -> Array:
        """At least this many rows, of which `keep` then says how many were written."""
        self.reserve(count)
        return self._rows[self._count :] if self._count else self._rows

    def keep(self, count: int) -> None:
        self._count += count

    def take(self) -> Array:
        """The rows kept since the last call. They are the caller's from here on."""
        rows, count = self._rows, self._count
        self._rows, self._count = _NOTHING, 0
        return rows if count == len(rows) else rows[:count]

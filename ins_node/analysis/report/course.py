"""The states and the track of one solution, forward or smoothed, in bounded memory."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import NO_HEADING
from ins_node.analysis.thinning import Thinned

STATES = ("roll", "pitch", "heading", "vel_north", "vel_east", "vel_down", "height")
_TRACK_SLICES = 4096


class Course:
    """Every series begins with the report's time."""

    def __init__(self) -> None:
        # Value, sigma, and whether it means anything. Roll and heading are unwrapped.
        self.states = {name: Thinned([1, 2]) for name in STATES}
        # North, east and known, before any place on Earth; then ECEF and known
        self.local_track = Thinned([1, 2, 3], _TRACK_SLICES)
        self.earth_track = Thinned([1, 2, 3, 4], _TRACK_SLICES)
        self.position_sigma = Thinned([1, 2])  # horizontal, vertical
        self.angle_sigma = Thinned([1, 2])  # tilt, heading
        self.end_s = -math.inf
        self._angles_deg = np.zeros((0, 3))

    def __bool__(self) -> bool:
        return bool(self.position_sigma)

    def add(self, time_s: Array, rows: Array) -> None:
        angles_deg = np.concatenate([self._angles_deg, rows["roll_pitch_heading_deg"]])
        angles_deg[1:] -= 360.0 * np.cumsum(np.round(np.diff(angles_deg, axis=0) / 360.0), axis=0)
        angles_deg, self._angles_deg = angles_deg[-len(rows) :], angles_deg[-1:]
        angle_sigma, known = rows["sigma_roll_pitch_heading_deg"].T, rows["position_known"]
        always, has_heading = np.ones(len(rows)), rows["heading_source"] != NO_HEADING
        north_m, east_m, down_m = rows["sigma_position_ned_m"].T
        values = *angles_deg.T, *rows["velocity_ned_mps"].T, rows["altitude_m"]
        sigmas = *angle_sigma, *rows["sigma_velocity_ned_mps"].T, down_m
        meant = always, always, has_heading, known, known, known, known
        for name, *columns in zip(STATES, values, sigmas, meant):
            self.states[name].add(time_s, *columns)
        tilt_sigma = np.hypot(angle_sigma[0] * np.cos(np.radians(values[1])), angle_sigma[1])
        self.angle_sigma.add(time_s, tilt_sigma, angle_sigma[2])
        self.position_sigma.add(time_s, np.hypot(north_m, east_m), down_m)
        self.end_s = float(time_s[-1])
        placed = np.isfinite(rows["latitude_deg"])
        self.local_track.add(time_s[~placed], rows["position_ned_m"][~placed, :2], known[~placed])
        self.earth_track.add(time_s[placed], rows["position_e"][placed], known[placed])

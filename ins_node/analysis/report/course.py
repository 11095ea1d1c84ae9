"""The states and the track of one solution, forward or smoothed, in bounded memory."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import NO_HEADING
from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.navigator.bounds import ON_A_LINE, level_bound_m

STATES = ("roll", "pitch", "heading", "vel_north", "vel_east", "vel_down", "height")
_TRACK_SLICES = 4096
_LONGEST_STEP_S = 1.0  # between solutions. What was travelled in a longer one is not known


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
        self.start_s, self.end_s = math.inf, -math.inf
        self.rows = self.lost_rows = 0
        self.distance_m = 0.0  # level, while the position is known
        self.known_sigma_m = LogHistogram()  # horizontal, likewise
        self.bound_m, self.bound_deg = LogHistogram(), LogHistogram()  # of 95 %, where known
        self.first_known_s = self.first_lost_s = math.inf  # of the position: lost once known
        self.first_heading_s = math.inf  # from any source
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
        self._count(time_s, rows, has_heading)
        placed = np.isfinite(rows["latitude_deg"])
        self.local_track.add(time_s[~placed], rows["position_ned_m"][~placed, :2], known[~placed])
        self.earth_track.add(time_s[placed], rows["position_e"][placed], known[placed])

    def _count(self, time_s: Array, rows: Array, has_heading: Array) -> None:
        known, steps_s = rows["position_known"], np.diff(time_s, prepend=self.end_s)
        moving = known & ~rows["at_rest"] & (steps_s < _LONGEST_STEP_S)
        speed_mps = np.hypot(*rows["velocity_ned_mps"][moving, :2].T)
        self.distance_m += float((speed_mps * steps_s[moving]).sum())
        sigmas_m = np.sort(rows["sigma_position_ned_m"][known, :2]).T
        self.known_sigma_m.add(np.hypot(*sigmas_m))
        self.bound_m.add(level_bound_m(*sigmas_m.clip(1e-9) ** 2))
        self.bound_deg.add(ON_A_LINE * rows["sigma_roll_pitch_heading_deg"][has_heading, 2])
        self.rows += len(rows)
        self.lost_rows += int(np.count_nonzero(~known))
        self.first_known_s = float(time_s[known].min(initial=self.first_known_s))
        lost = ~known & (time_s > self.first_known_s)
        self.first_lost_s = float(time_s[lost].min(initial=self.first_lost_s))
        self.first_heading_s = float(time_s[has_heading].min(initial=self.first_heading_s))
        self.start_s, self.end_s = min(self.start_s, float(time_s[0])), float(time_s[-1])

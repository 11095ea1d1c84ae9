"""What the report keeps of a replay's solutions. Its size does not grow with the run."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.situation import FROM_GYROCOMPASS, NEVER_NS, NO_HEADING, POSITION, SENSOR
from ins_node.analysis.report.inputs import Inputs
from ins_node.analysis.report.outages import Outages
from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.navigator.status import AlignmentResult

STATES = ("roll", "pitch", "heading", "vel_north", "vel_east", "vel_down", "height")
_BETWEEN_PASSES_S = 1.0  # a visible gap in the plots
_MOST_STARTS = 1000  # as many as the navigator keeps
_SOURCES = [entry.source.name for entry in registry.entries()]
_PLACERS = [entry.number for entry in registry.having(POSITION, SENSOR)]


class Recorder:
    """Every series begins with the report's time: seconds since the first solution.

    Later passes follow on from the first, so that this time never steps back. A leg is the
    navigation from one alignment to the next.
    """

    def __init__(self, alignments: Sequence[AlignmentResult]) -> None:
        """`alignments` is the navigator's own list, which grows during the run."""
        self.alignments = alignments
        self.inputs, self.outages = Inputs(), Outages()
        # Value, sigma, and whether it means anything. Roll and heading are unwrapped.
        self.states = {name: Thinned([1, 2]) for name in STATES}
        self.local_track = Thinned([1, 2, 3], 1500)  # north, east, known: before any place on Earth
        self.earth_track = Thinned([1, 2, 3, 4], 1500)  # ECEF, known
        self.origin: tuple[Array, Array] | None = None  # origin_e and q_e_origin, the first placed
        self.position_sigma = Thinned([1, 2])  # horizontal, vertical
        self.angle_sigma = Thinned([1, 2])  # tilt, heading
        # While the gyros give north: the sum of the heading's corrections, and its sigma.
        self.north = Thinned([1, 2])
        self.gyro_bias, self.accel_bias = Thinned([1, 2, 3], 200), Thinned([1, 2, 3], 200)
        self.test_ratios = {name: Thinned([1], 250) for name in _SOURCES}
        self.fix_innovations = [Thinned([1], 250) for _ in "ned"]
        self.fix_miss_m = LogHistogram()  # the horizontal size of those
        self.known_sigma_m = LogHistogram()  # horizontal, while the position is known
        self.leg_starts_s: list[float] = []
        self.rows = self.lost_rows = self.passes = 0
        self.first_lost_s: float | None = None
        self.first_heading_s = math.inf  # from any source
        self.end_s = 0.0
        self._alignments_seen = 0
        self._pass_number, self._pass_start_ns, self._pass_start_s = -1, 0, 0.0
        self._aid_stamp_ns = np.full(len(_SOURCES), NEVER_NS)
        self._angles_deg = np.zeros((0, 3))

    def add(self, rows: Array) -> None:
        aligned_ns = [result.stamp_ns for result in self.alignments[self._alignments_seen :]]
        self._alignments_seen = len(self.alignments)
        begins = np.diff(rows["pass_number"], prepend=self._pass_number) != 0
        begins |= np.isin(rows["stamp_ns"], aligned_ns)
        starts = np.union1d(np.flatnonzero(begins), [0])
        for start, part in zip(starts, np.split(rows, starts[1:])):
            if begins[start]:
                self._begin_leg(part[0])
            time_s = (part["stamp_ns"] - self._pass_start_ns) / 1e9 + self._pass_start_s
            self._add_states(time_s, part)
            self._add_north(time_s, part)
            self._add_position(time_s, part)
            self._add_aids(time_s, part)
            self.rows, self.end_s = self.rows + len(part), float(time_s[-1])

    def close(self) -> None:
        self.outages.end(self.end_s)

    def _begin_leg(self, row: Array) -> None:
        self.outages.end(self.end_s)
        if row["pass_number"] != self._pass_number:
            self._pass_number, self._pass_start_ns = int(row["pass_number"]), int(row["stamp_ns"])
            self._pass_start_s = self.end_s + _BETWEEN_PASSES_S if self.passes else 0.0
            self.passes += 1
        start_s = (int(row["stamp_ns"]) - self._pass_start_ns) / 1e9 + self._pass_start_s
        if len(self.leg_starts_s) < _MOST_STARTS:
            self.leg_starts_s.append(start_s)
        self.outages.begin(start_s)
        self._aid_stamp_ns.fill(NEVER_NS)

    def _add_states(self, time_s: Array, rows: Array) -> None:
        angles_deg = np.concatenate([self._angles_deg, rows["roll_pitch_heading_deg"]])
        angles_deg[1:] -= 360.0 * np.cumsum(np.round(np.diff(angles_deg, axis=0) / 360.0), axis=0)
        angles_deg, self._angles_deg = angles_deg[-len(rows) :], angles_deg[-1:]
        angle_sigma, known = rows["sigma_roll_pitch_heading_deg"].T, rows["position_known"]
        always, has_heading = np.ones(len(rows)), rows["heading_source"] != NO_HEADING
        if has_heading.any():
            self.first_heading_s = min(self.first_heading_s, float(time_s[has_heading.argmax()]))
        values = *angles_deg.T, *rows["velocity_ned_mps"].T, rows["altitude_m"]
        sigmas = *angle_sigma, *rows["sigma_velocity_ned_mps"].T, rows["sigma_position_ned_m"][:, 2]
        meant = always, always, has_heading, known, known, known, known
        for name, *columns in zip(STATES, values, sigmas, meant):
            self.states[name].add(time_s, *columns)
        tilt_sigma = np.hypot(angle_sigma[0] * np.cos(np.radians(values[1])), angle_sigma[1])
        self.angle_sigma.add(time_s, tilt_sigma, angle_sigma[2])
        self.gyro_bias.add(time_s, rows["gyro_bias_rad_per_s"])
        self.accel_bias.add(time_s, rows["accel_bias_mps2"])

    def _add_north(self, time_s: Array, rows: Array) -> None:
        """Every correction goes into map -> odom, so its yaw is free of the vehicle's turning."""
        w, _, _, z = rows["q_map_odom"].T
        corrected_deg = -np.degrees(2 * np.arctan2(z, w))
        found = rows["heading_source"] == FROM_GYROCOMPASS
        sigma_deg = rows["sigma_roll_pitch_heading_deg"][found, 2]
        self.north.add(time_s[found], corrected_deg[found], sigma_deg)

    def _add_position(self, time_s: Array, rows: Array) -> None:
        known, placed = rows["position_known"], np.isfinite(rows["latitude_deg"])
        self.local_track.add(time_s[~placed], rows["position_ned_m"][~placed, :2], known[~placed])
        self.earth_track.add(time_s[placed], rows["position_e"][placed], known[placed])
        if self.origin is None and placed.any():
            first = rows[placed.argmax()]
            self.origin = first["origin_e"].copy(), first["q_e_origin"].copy()
        north, east, down = rows["sigma_position_ned_m"].T
        self.position_sigma.add(time_s, np.hypot(north, east), down)
        self.known_sigma_m.add(np.hypot(north, east)[known])
        self.lost_rows += int(np.count_nonzero(~known))
        if self.first_lost_s is None and self.lost_rows:
            self.first_lost_s = float(time_s[known.argmin()])

    def _add_aids(self, time_s: Array, rows: Array) -> None:
        """A row repeats each aid's latest report, so only those with a new stamp count."""
        stamps_ns = np.vstack([self._aid_stamp_ns, rows["aid_stamp_ns"]])
        is_new, self._aid_stamp_ns = stamps_ns[1:] > stamps_ns[:-1], stamps_ns[-1].copy()
        for name, new, ratios in zip(_SOURCES, is_new.T, rows["test_ratio"].T):
            self.test_ratios[name].add(time_s[new], ratios[new])
        fixed = is_new[:, _PLACERS].any(axis=1)
        for series, metres in zip(self.fix_innovations, rows["position_innovation_ned_m"][fixed].T):
            series.add(time_s[fixed], metres)
        self.fix_miss_m.add(np.hypot(*rows["position_innovation_ned_m"][fixed, :2].T))
        self.outages.add(time_s[(is_new & (rows["test_ratio"] <= 1.0))[:, _PLACERS].any(axis=1)])

"""What the report keeps of a replay's solutions. Its size does not grow with the run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import FROM_GYROCOMPASS, NEVER_NS
from ins_node.analysis.report.course import Course
from ins_node.analysis.report.inputs import Inputs
from ins_node.analysis.report.outages import Outages
from ins_node.analysis.report.timeline import Timeline
from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.navigator.status import AlignmentResult

_BETWEEN_PASSES_S = 1.0  # a visible gap in the plots, beyond the time that it took to align
_MOST_STARTS = 1000  # as many as the navigator keeps
_BIAS_SLICES = 512  # they change slowly
_SOURCES = [entry.source.name for entry in registry.entries()]


class Pass(NamedTuple):
    """The stamp of its first solution, and the report's time of its first and its last."""

    start_ns: int
    start_s: float
    end_s: float

    def time_s(self, stamp_ns: Array) -> Array:
        return np.asarray((stamp_ns - self.start_ns) / 1e9 + self.start_s)


class Recorder:
    """Every series begins with the report's time: seconds since the first solution.

    Later passes follow on from the first, so that this time never steps back. A leg is the
    navigation from one alignment to the next.
    """

    def __init__(self, alignments: Sequence[AlignmentResult]) -> None:
        """`alignments` is the navigator's own list, which grows during the run."""
        self.alignments = alignments
        self.inputs, self.outages, self.timeline = Inputs(), Outages(), Timeline()
        self.forward, self.smoothed = Course(), Course()
        self.origin: tuple[Array, Array] | None = None  # origin_e and q_e_origin, the first placed
        # While the gyros give north: the sum of the heading's corrections, and its sigma.
        self.north = Thinned([1, 2])
        self.gyro_bias, self.accel_bias = (Thinned([1, 2, 3], _BIAS_SLICES) for _ in range(2))
        self.test_ratios = {name: Thinned([1]) for name in _SOURCES}
        self.placers: set[int] = set()  # the sources that have measured a position
        self.local_fixes = Thinned([1, 2])  # north and east of those that have no latitude
        self.fix_innovations = [Thinned([1]) for _ in "ned"]
        self.fix_miss_m = LogHistogram()  # the horizontal size of those
        self.leg_starts_s: list[float] = []
        self.pauses_s: list[float] = []  # the ends of all legs but the last
        self.passes: dict[int, Pass] = {}  # by number
        self.pass_count = 0
        self.end_s = 0.0
        self._alignments_seen = 0
        self._pass_number, self._pass = -1, Pass(0, 0.0, 0.0)
        self._aid_stamp_ns = np.full(len(_SOURCES) + 2, NEVER_NS)  # and of positions
        self._last_ned_m = np.zeros((1, 3))

    def add(self, rows: Array) -> None:
        aligned_ns = [result.stamp_ns for result in self.alignments[self._alignments_seen :]]
        self._alignments_seen = len(self.alignments)
        begins = np.diff(rows["pass_number"], prepend=self._pass_number) != 0
        begins |= np.isin(rows["stamp_ns"], aligned_ns)
        starts = np.union1d(np.flatnonzero(begins), [0])
        for start, part in zip(starts, np.split(rows, starts[1:])):
            if begins[start]:
                self._begin_leg(part[0])
            time_s = self._pass.time_s(part["stamp_ns"])
            self.forward.add(time_s, part)
            self.timeline.add(time_s, part)
            self._add_states(time_s, part)
            self._add_north(time_s, part)
            self._find_origin(part)
            self._add_aids(time_s, part)
            self.end_s = float(time_s[-1])
            if self.pass_count <= _MOST_STARTS:
                self.passes[self._pass_number] = self._pass._replace(end_s=self.end_s)

    def add_smoothed(self, rows: Array) -> None:
        """In order, and after the forward ones. They also cover the time that it took to align."""
        for part in np.split(rows, np.flatnonzero(np.diff(rows["pass_number"])) + 1):
            if len(part) and (its_pass := self.passes.get(int(part["pass_number"][0]))):
                time_s = its_pass.time_s(part["stamp_ns"])
                if (later := time_s > self.smoothed.end_s).any():  # than the pass before
                    self.smoothed.add(time_s[later], part if later.all() else part[later])

    @property
    def delivered(self) -> Course:
        """The one in trajectory.csv."""
        return self.smoothed or self.forward

    def close(self) -> None:
        self.outages.end(self.end_s)

    def _begin_leg(self, row: Array) -> None:
        self.outages.end(self.end_s)
        if self.forward:
            self.timeline.pause(self.end_s)
            self.pauses_s[_MOST_STARTS:] = [self.end_s]
        stamp_ns = int(row["stamp_ns"])
        if row["pass_number"] != self._pass_number:
            took_s = (
                each.duration_s for each in self.alignments[::-1] if each.stamp_ns == stamp_ns
            )
            start_s = self.end_s + _BETWEEN_PASSES_S + next(took_s, 0.0) if self.forward else 0.0
            self._pass_number, self._pass = (
                int(row["pass_number"]),
                Pass(stamp_ns, start_s, start_s),
            )
            self.pass_count += 1
        start_s = float(self._pass.time_s(row["stamp_ns"]))
        if len(self.leg_starts_s) < _MOST_STARTS:
            self.leg_starts_s.append(start_s)
        self.outages.begin(start_s)
        self._aid_stamp_ns.fill(NEVER_NS)

    def _add_states(self, time_s: Array, rows: Array) -> None:
        self.gyro_bias.add(time_s, rows["gyro_bias_rad_per_s"])
        self.accel_bias.add(time_s, rows["accel_bias_mps2"])

    def _add_north(self, time_s: Array, rows: Array) -> None:
        """Every correction goes into map -> odom, so its yaw is free of the vehicle's turning."""
        w, _, _, z = rows["q_map_odom"].T
        corrected_deg = -np.degrees(2 * np.arctan2(z, w))
        found = rows["heading_source"] == FROM_GYROCOMPASS
        sigma_deg = rows["sigma_roll_pitch_heading_deg"][found, 2]
        self.north.add(time_s[found], corrected_deg[found], sigma_deg)

    def _find_origin(self, rows: Array) -> None:
        placed = np.isfinite(rows["latitude_deg"])
        if self.origin is None and placed.any():
            first = rows[placed.argmax()]
            self.origin = first["origin_e"].copy(), first["q_e_origin"].copy()

    def _add_aids(self, time_s: Array, rows: Array) -> None:
        """A row repeats each aid's latest report, so only those with a new stamp count."""
        latest_ns = rows["aid_stamp_ns"], rows["position_heard_ns"], rows["position_held_ns"]
        stamps_ns = np.vstack([self._aid_stamp_ns, np.column_stack(latest_ns)])
        is_new, self._aid_stamp_ns = stamps_ns[1:] > stamps_ns[:-1], stamps_ns[-1].copy()
        for name, new, ratios in zip(_SOURCES, is_new.T, rows["test_ratio"].T):
            if new.any():
                self.test_ratios[name].add(time_s[new], ratios[new])
        heard, believed = is_new[:, -2] & (rows["placer"] >= 0), is_new[:, -1]
        self.outages.add(time_s[believed])
        self.placers.update(np.unique(rows["placer"][heard]).tolist())
        miss_m = rows["position_innovation_ned_m"][heard]
        # One that placed the solution outright was never tested, and so missed nothing.
        tested = rows["test_ratio"][heard, rows["placer"][heard]] > 0
        for series, metres in zip(self.fix_innovations, miss_m[tested].T):
            series.add(time_s[heard][tested], metres)
        self.fix_miss_m.add(np.hypot(miss_m[tested, 0], miss_m[tested, 1]))
        if self.origin is None:
            before_m = np.vstack([self._last_ned_m, rows["position_ned_m"]])
            self.local_fixes.add(time_s[heard], (before_m[:-1][heard] + miss_m)[:, :2])
            self._last_ned_m = before_m[-1:]

"""What the first run shows about earlier times: north, the place, and false positions."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.aids import registry
from ins_node.aids.control_status import (
    ACQUIRING,
    FROM_USER,
    NEVER_NS,
    NO_HEADING,
    POSITION,
    SENSOR,
    TRACKED,
)
from ins_node.geometry.vector import quat, rotate, sub, vec
from ins_node.navigator.output.odom import swap_ned_enu
from ins_node.navigator.smoothing.spool import picked

PLACERS = [entry.number for entry in registry.having(POSITION, SENSOR)]
_LINEAR_DEG = 4.0  # a heading this good serves as well as any later one
_SETTLING_NS = (
    30_000_000_000  # a heading has this long to become so: later ones say less of the start
)
_UNHEARD_NS = 5_000_000_000  # several intervals of the slowest sensor
_NEW_NS = 20_000_000_000  # by then, positions have shown a start to be wrong
_EARNED_NS = 45_000_000_000  # a track confirmed for this long is not overturned
_LEAP_RATIO = 2.0  # of the gate: no drift gets from inside it to here between two positions
# The IMU alone carries the solution to a position that is due this soon. Beyond, a cheap one's
# tilt is too wrong for a linear filter.
_BRIDGED_NS = 180_000_000_000


@dataclass
class Track:
    """An unbroken run of believed positions from one source."""

    source: int
    from_ns: int
    until_ns: int
    leap_m: float = 0.0  # by which the source then left it, and did not come back


class _Follower:
    """Cuts one source's measurements into tracks."""

    def __init__(self, source: int) -> None:
        self.source, self.heard_ns = source, NEVER_NS
        self.tracks: list[Track] = []
        self._refused: Array | None = None  # the latest row of a fault that began with a leap
        self._leapt_ns, self._leap_m, self._agreed = 0, 0.0, False

    def add(self, rows: Array) -> None:
        stamps = rows["aid_stamp_ns"][:, self.source]
        if stamps[-1] == self.heard_ns:
            return
        new = np.flatnonzero(stamps > np.maximum.accumulate(np.append(self.heard_ns, stamps[:-1])))
        ratios = rows["test_ratio"][new, self.source].tolist()
        for at, stamp_ns, ratio in zip(new.tolist(), stamps[new].tolist(), ratios):
            if ratio <= 1.0:
                self._believed(stamp_ns, rows, at)
            elif self._refused is not None:
                self._refused = rows[at].copy()
            elif self._agreed and ratio > _LEAP_RATIO and stamp_ns - self.heard_ns < _UNHEARD_NS:
                self._refused, self._leapt_ns = rows[at].copy(), stamp_ns
                self._leap_m = _residual_m(rows[at])
            self.heard_ns, self._agreed = stamp_ns, ratio <= 1.0

    def _believed(self, stamp_ns: int, rows: Array, at: int) -> None:
        tracks, refused, self._refused = self.tracks, self._refused, None
        if refused is not None and not _came_back(refused, rows[at]):
            tracks[-1].leap_m = self._leap_m
            tracks.append(Track(self.source, self._leapt_ns, stamp_ns))
        if not tracks or stamp_ns - tracks[-1].until_ns > _UNHEARD_NS:
            tracks.append(Track(self.source, stamp_ns, stamp_ns))
        tracks[-1].until_ns = stamp_ns


def _residual_m(row: Array) -> float:
    return math.hypot(*row["position_innovation_ned_m"][:2])


def _came_back(refused: Array, believed: Array) -> bool:
    """Else it was the solution that gave in: by a jump, or by a sigma that grew to the miss."""
    moved = sub(vec(believed["position_ned_m"]), vec(refused["position_ned_m"]))
    jump_m = math.hypot(*sub(moved, travel_ned(refused, believed, refused))[:2])
    return jump_m + _residual_m(believed) < 0.5 * _residual_m(refused)


def travel_ned(first: Array, last: Array, facing: Array) -> Vec3:
    """Between two rows, apart from any correction, with north as a third row has it."""
    in_odom = sub(vec(last["odom_position"]), vec(first["odom_position"]))
    return swap_ned_enu(rotate(quat(facing["q_map_odom"]), in_odom))


class ForwardPass:
    """Takes the rows of one leg. `restart` it with each new engine, and read it at the end."""

    def __init__(self) -> None:
        self._followers = [_Follower(source) for source in PLACERS]
        self._measured: list[list[int]] = []  # from when until when the position was
        self.restart()

    def restart(self) -> None:
        # Rows: the engine's first, its first with a position, and one with a good heading
        self.first: Array | None = None
        self.placed: Array | None = None
        self.facing: Array | None = None
        self.north_ns = NEVER_NS  # when it first had any heading
        self.stale_heading = self.stale_place = False  # with which it started

    def refute(self, place_too: bool) -> None:
        """The heading that was given or remembered has proved wrong."""
        if not self.stale_heading:
            self.facing, self.stale_heading, self.stale_place = None, True, place_too

    def add(self, rows: Array) -> None:
        if not len(rows):
            return
        vars(self).pop("false_tracks", None)  # later rows may overturn a track
        if self.first is None:
            self.first = rows[0].copy()
        measured = np.flatnonzero(np.isin(rows["position_mode"], (ACQUIRING, TRACKED)))
        if len(measured):
            self.placed = rows[measured[0]].copy() if self.placed is None else self.placed
            self._note_measured(rows["stamp_ns"][measured])
        stale = FROM_USER if self.stale_heading else NO_HEADING
        known = (rows["heading_source"] != NO_HEADING) & (rows["heading_source"] != stale)
        if self.facing_sigma_deg > _LINEAR_DEG and known.any():
            self.north_ns = self.north_ns if self.facing is not None else _first_ns(rows, known)
            sigmas_deg = rows["sigma_roll_pitch_heading_deg"][:, 2]
            known &= rows["stamp_ns"] < self.north_ns + _SETTLING_NS
            sigmas_deg = np.where(known, np.maximum(sigmas_deg, _LINEAR_DEG), np.inf)
            if sigmas_deg.min() < self.facing_sigma_deg:
                self.facing = rows[sigmas_deg.argmin()].copy()
        for follower in self._followers:
            follower.add(rows)

    def _note_measured(self, stamps_ns: Array) -> None:
        for part in np.split(stamps_ns, 1 + np.flatnonzero(np.diff(stamps_ns) > _UNHEARD_NS)):
            if not self._measured or part[0] - self._measured[-1][1] > _UNHEARD_NS:
                self._measured.append([int(part[0]), 0])
            self._measured[-1][1] = int(part[-1])

    @property
    def is_new(self) -> bool:
        """Whether its positions have only just begun, if at all."""
        return not self._measured or self._measured[-1][1] - self._measured[0][0] < _NEW_NS

    @property
    def facing_sigma_deg(self) -> float:
        row = self.facing
        return math.inf if row is None else float(row["sigma_roll_pitch_heading_deg"][2])

    @cached_property
    def false_tracks(self) -> list[Track]:
        """Those taken on trust, which their own source then contradicted for longer."""
        tracks = []
        for follower in self._followers:
            for track, later in zip(follower.tracks, follower.tracks[1:]):
                lasted_ns = track.until_ns - track.from_ns
                if lasted_ns < min(_EARNED_NS, later.until_ns - later.from_ns) and track.leap_m:
                    # It is stamped before it is used, and the first came during alignment.
                    first = track is follower.tracks[0]
                    from_ns = NEVER_NS if first else track.from_ns - _UNHEARD_NS // 10
                    tracks.append(replace(track, from_ns=from_ns))
        return tracks

    def sound(self, events: Array) -> Array:
        """Without the measurements of false tracks."""
        for track in self.false_tracks:
            stamps = events["stamp_ns"]
            if len(events) and stamps[0] <= track.until_ns and track.from_ns <= stamps[-1]:
                outside = (stamps < track.from_ns) | (stamps > track.until_ns)
                events = picked(events, outside | (events["source"] != track.source))
        return events

    def bridges(self, stamp_ns: int) -> bool:
        """Whether a position is due so soon that the one in hand need not be given up."""
        at = bisect.bisect_left(self._measured, stamp_ns, key=lambda span: span[1])
        return at < len(self._measured) and self._measured[at][0] - stamp_ns < _BRIDGED_NS


def _first_ns(rows: Array, chosen: Array) -> int:
    return int(rows["stamp_ns"][np.flatnonzero(chosen)[0]])

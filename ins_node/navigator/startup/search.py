"""Goes on seeking north beside the navigator, and gives it a new start when there is a better one.

While the vehicle stays where it began, the alignment simply goes on. From then on the wander frame
follows it. Both work on the samples' stamps alone, and at a cost that does not grow.
"""

from __future__ import annotations

import copy
import dataclasses
import math

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import (
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    FROM_MOTION,
    NO_HEADING,
    ORDER,
    POSITION,
    SENSOR,
    ever_held,
)
from ins_node.config.parameters import Config
from ins_node.inertial import north, north_in_motion
from ins_node.inertial.wander_azimuth import WanderAzimuthFilter
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.engine import Engine
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.startup import grade, known
from ins_node.navigator.startup.follower import Follower
from ins_node.navigator.startup.initial import Initializer
from ins_node.navigator.startup.known import Known
from ins_node.navigator.startup.stage import Started, Startup
from ins_node.navigator.startup.turning import TurnGuide
from ins_node.navigator.timeline import Timeline

_LINEAR_DEG = 1.0  # what the navigator's model leaves out is then far below any gyro's bias
_UNPLACED_DEG = 0.2  # without a place it must find the latitude too, which the navigator cannot
_NEAR_FLOOR = 1.3  # times the sigma that the bias leaves: waiting gains little more
_BETTER = 3.0  # a new start costs the aids their estimates, so it must be this many times better
_FAULT_STEPS = 10  # a rate must be wrong for this long to be no accident
_KEPT_ROWS = 64  # one for each bin: beyond any lag
_FROM_WHAT = "Seeking north, from any fixes, speeds and stops."
_PLACERS = [entry.number for kind in (SENSOR, ORDER) for entry in registry.having(POSITION, kind)]


class Search:
    def __init__(self, startup: Startup, started: Started, notices: Notices) -> None:
        self._startup, self._config, self._notices = startup, startup.config, notices
        self._bins = startup.aligner.bins
        self._rows: dict[int, Solution] = {}  # the navigator's, at the latest edges
        self._guide = TurnGuide()
        self._faulty_steps = 0
        self._placed = False  # the navigator's position is better than one reckoned from the start
        self._take(started)

    def _take(self, started: Started) -> None:
        self._started = started
        self._shown_deg = started.sigma_deg  # of the north that the navigator was given
        self._confirmed = math.isfinite(started.sigma_deg)  # by the gyros, and not by manoeuvres
        from_ns = int(started.samples["stamp_ns"][0])
        self._follower = Follower(
            self._config, started.place, from_ns, started.quasi_static, started.sway_mps
        )
        watched = started.settled and not started.quasi_static
        self._grade = grade.Watch(self._config, started.place, from_ns) if watched else None
        self._linear = started.settled and started.sigma_deg <= self._goal_deg
        self.over = not started.seeks or self._is_over(started.sigma_deg)

    def due(self, samples: Array) -> int:
        """How many samples the navigator may take before `add` must have them."""
        return self._bins.due(samples)

    @property
    def advice(self) -> str:
        """For the user, who may be able to help."""
        if not self._started.settled:
            return "Seeking north: stay here."
        turning = self._floor_deg > (self._config.alignment.until_heading_sigma or self._goal_deg)
        turning = turning and self._config.vehicle != "marine"
        return f"Seeking north. {self._guide.advice}" if turning else _FROM_WHAT

    def add(
        self, samples: Array, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Started | Config | None:
        """Take what the engine has just had.

        Returns a better start, or the parameters to align again with if the gyros have failed.
        """
        if not len(samples := self._bins.unseen(samples)):
            return None
        if self._bins.due(samples) == len(samples):
            self._note(engine)
        if not self._started.settled:
            return self._quasi_static(samples, events, mounting, engine)
        if not self._bins.fill(samples)[0]:
            return None
        self.over = self._is_over(engine.latest["sigma_roll_pitch_heading_deg"][2])
        result = None
        try:
            with np.errstate(all="raise", under="ignore"):
                result = None if self._linear else self._look(events, mounting, engine)
        except (ArithmeticError, ValueError):  # input so wild that the filters have no meaning
            self._grade = None
            self._begin_again()
        if self._linear or not self._grade:
            self._bins.watch.forget_before(
                self._bins.now_ns if self._linear else self._follower.done_ns
            )
        return result

    def _look(
        self, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Started | Config | None:
        if self._grade and not self._grade.over:
            control = engine.leader["control"]
            aided = ever_held(control, POSITION) or ever_held(control, BODY_VELOCITY)
            if rate := self._grade.excess(self._bins, events, mounting, aided):
                return grade.downgraded(self._config, rate, self._notices)
        else:
            self._grade = None
        stepped = self._follower.follow(self._bins, events, self._rows, mounting)
        return self._conclude(mounting, engine) if stepped else None

    @property
    def _floor_deg(self) -> float:
        """The least sigma of a base that never turns."""
        frame, latitude_rad = self._follower.frame, self._started.place.lla[0]
        if frame and not math.isnan(frame.latitude_rad):
            latitude_rad = frame.latitude_rad
        return north.heading_sigma_deg(self._config.sensor, 0.0, latitude_rad)

    @property
    def _goal_deg(self) -> float:
        """From here on, the navigator does as well by itself."""
        floor_deg, limit_deg = self._floor_deg, self._config.alignment.max_heading_sigma
        if floor_deg > limit_deg:
            return limit_deg / _BETTER
        frame = self._follower.frame
        linear_deg = _UNPLACED_DEG if frame and math.isnan(frame.latitude_rad) else _LINEAR_DEG
        return min(max(linear_deg, _NEAR_FLOOR * floor_deg), limit_deg)

    def _is_over(self, sigma_deg: float) -> bool:
        """Once the navigator is on its own, all that may be left is to say when to turn."""
        wanted_deg = self._config.alignment.until_heading_sigma or math.inf
        return self._linear and bool(sigma_deg <= wanted_deg)

    def _note(self, engine: Engine) -> None:
        row = copy.copy(engine.latest)
        if self._rows:
            last = self._rows[next(reversed(self._rows))]
            elapsed_s = int(row["stamp_ns"] - last["stamp_ns"]) * 1e-9
            turn_deg = math.degrees(row["rate_b"][2] + last["rate_b"][2]) * elapsed_s / 2
            self._guide.follow(elapsed_s, turn_deg, bool(row["at_rest"]))
        self._rows[int(row["stamp_ns"])] = row
        if len(self._rows) > _KEPT_ROWS:
            del self._rows[next(iter(self._rows))]
        statuses = engine.leader["control"]["statuses"]
        self._placed = self._placed or any(statuses[at]["counts"][1:].any() for at in _PLACERS)

    def _as_navigated(self, stamp_ns: int, engine: Engine) -> Known:
        row = self._rows.get(stamp_ns, engine.latest)
        return known.as_navigated(row, engine.leader["control"], self._config)

    def _quasi_static(
        self, samples: Array, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Started | None:
        def carried(before: Known, stamp_ns: int) -> Known:
            now = self._as_navigated(stamp_ns, engine)
            assert now.heading is not None
            if math.isfinite(self._shown_deg):  # that north must be found anew
                arbitrary = known.Heading(now.heading.angle_rad, known.EXACT_RAD, NO_HEADING)
                given = before.heading and before.heading.source != FROM_GYROCOMPASS
                now = Known(now.place, before.heading if given else arbitrary)
            return Known(now.place if self._placed else before.place, now.heading)

        started = self._startup.add(samples, events, mounting, carried)
        if started is None:
            return None
        if started.offered_deg <= _BETTER * self._shown_deg:
            self._take(started)
            return started
        # It may have left unseen. The navigator has gone with it from an earlier and better start.
        if started.settled:
            for cause in ("no_north", "started_in_motion"):
                self._notices.pop(cause, None)
            self._take(dataclasses.replace(self._started, settled=True))
            self._grade = None
            self._begin_again()
        return None

    def _begin_again(self) -> None:
        self._follower = Follower(self._config, self._started.place, self._bins.now_ns)
        self._placed, self._faulty_steps = True, 0

    def _conclude(self, mounting: Mounting, engine: Engine) -> Started | Config | None:
        frame = self._follower.frame
        assert frame is not None
        if frame.is_adrift:
            self._begin_again()
            return None
        if abs(math.degrees(frame.latitude_rad)) > north.HIGHEST_LATITUDE_DEG:
            self.over = True
            grade.say_no_north(self._notices, north.NEAR_A_POLE)
            return None
        if fault := north_in_motion.fault(frame):
            self._faulty_steps += 1
            if self._faulty_steps < _FAULT_STEPS:
                return None
            grade.say_no_north(self._notices, fault)
            if rate := north_in_motion.excess_rate(frame, self._config.sensor):
                return grade.downgraded(self._config, rate, self._notices)
            self._begin_again()
            self._config = grade.stricter(self._config)
            return self._config if math.isfinite(self._shown_deg) else None
        self._faulty_steps, by_gyros_deg = 0, north_in_motion.gyro_sigma_deg(frame)
        sigma_deg = math.degrees(north_in_motion.bearing(frame)[1])
        last = by_gyros_deg <= self._goal_deg
        limit_deg = self._config.alignment.max_heading_sigma
        confirmed = by_gyros_deg <= max(limit_deg, 2 * sigma_deg)
        # These are passed on even where the navigator has as good a heading by other means.
        due = last or (by_gyros_deg <= limit_deg and not self._confirmed)
        better = sigma_deg <= min(limit_deg, self._shown_deg / _BETTER)
        if self._follower.done_ns not in self._rows or not (due or better):
            return None
        source = FROM_GYROCOMPASS if confirmed else FROM_MOTION
        started = self._hand_over(frame, source, due, mounting, engine)
        if started:
            self._shown_deg, self._linear, self._confirmed = sigma_deg, last, confirmed
            self.over = self._is_over(sigma_deg)
        return started

    def _hand_over(
        self, frame: WanderAzimuthFilter, source: int, due: bool, mounting: Mounting, engine: Engine
    ) -> Started | None:
        now, hint = self._as_navigated(self._follower.done_ns, engine), None
        other = now.heading
        assert other is not None and now.place is not None
        bearing_rad, sigma_rad = north_in_motion.bearing(frame)
        forward = frame.c_mp @ quat2mat(mounting.q_pb)[:, 0]
        yaw_rad = math.atan2(forward[1], forward[0])
        if other.source != FROM_GYROCOMPASS and other.beats(yaw_rad - bearing_rad, sigma_rad):
            if not due:
                return None
            hint = yaw_rad - other.angle_rad, other.sigma_rad
        found = north_in_motion.turn_to_north(frame, hint)
        place = now.place
        if not self._placed:  # the navigator has been reckoning in an arbitrary direction
            level = self._started.place.moved(found.moved_n + found.c_np @ mounting.base_p)
            lla, sigma_m = (*level.lla[:2], place.lla[2]), (*level.sigma_m[:2], place.sigma_m[2])
            place = dataclasses.replace(level, lla=lla, sigma_m=sigma_m)
        samples = self._bins.since(self._follower.done_ns)
        initializer = Initializer(self._config, Known(place, other), mounting, self._notices)
        at_rest = bool(self._rows[self._follower.done_ns]["at_rest"])
        state = initializer.under_way(found, source, not self._placed, samples[0], at_rest)
        return dataclasses.replace(self._started, state=state, samples=samples)

"""Goes on seeking north with the gyros, beside the navigator.

While the vehicle stays where it began, the alignment simply goes on. From then on the initializer
fits all that has been measured since.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import (
    BODY_VELOCITY,
    BY_THE_GYROS,
    FROM_GYROCOMPASS,
    FROM_USER,
    NO_HEADING,
    ORDER,
    OTHER,
    POSITION,
    SENSOR,
    ever_held,
)
from ins_node.config.parameters import Config
from ins_node.filter import propagation
from ins_node.filter.start import with_earth_rate_in_bias
from ins_node.inertial import north
from ins_node.inertial.rest import Span
from ins_node.initialize import earth_rate, fit
from ins_node.initialize.earth_rate import MANOEUVRE_RAD, EarthRate
from ins_node.initialize.guesses import any_heading
from ins_node.initialize.handover import heading_source
from ins_node.initialize.iteration import Fit, Work
from ins_node.initialize.problem import Problem
from ins_node.initialize.window import Window
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.engine import Engine
from ins_node.navigator.startup import grade, known, search
from ins_node.navigator.startup.known import Heading, Known
from ins_node.navigator.startup.rounds import Rounds
from ins_node.navigator.startup.search import BETTER, Search, Successor
from ins_node.navigator.startup.stage import RESUMED, Started, Startup
from ins_node.navigator.startup.turning import TurnGuide
from ins_node.navigator.timeline import Timeline

_LINEAR_DEG = 1.0  # what the navigator's model leaves out is then far below any gyro's bias
_UNPLACED_DEG = 0.2  # without a place it must find the latitude too, which the navigator cannot
_NEAR_FLOOR = 1.3  # times the sigma that the bias leaves: waiting gains little more
_LONGEST_S = 1500.0  # of a window: what has not shown north by then makes way for later data
_CHEAP_S = 60.0  # a cheap gyro shows what it is in this time
_FROM_WHAT = "Seeking north, from any fixes, speeds and stops."
_PLACERS = [
    entry.number
    for role, kind in ((POSITION, SENSOR), (POSITION, ORDER), (OTHER, SENSOR))
    for entry in registry.having(role, kind)
]


class _Round(NamedTuple):
    found: Fit | None
    rate: EarthRate | None
    excess: float  # a rate that the grade cannot explain, or 0


class NorthSearch(Search):
    def __init__(self, startup: Startup, started: Started, notices: Notices) -> None:
        super().__init__(startup.config, startup.aligner.bins)
        self._startup, self._notices, self._guide = startup, notices, TurnGuide()
        self._faulty = False  # the last round had the Earth's rate wrong
        self._linear = False  # the navigator began so near the truth that no start is better
        self._placed = False  # the navigator's position is better than one reckoned from the start
        self._take(started)

    def _take(self, started: Started) -> None:
        # The sigma of a remembered north. The fit is to test that, so it is no prior there.
        kept = started.heading if started.method == RESUMED else None
        self._kept_deg = math.degrees(kept.sigma_rad) if kept and kept.source else math.inf
        self._started, self._latitude_rad = started, started.place.lla[0]
        self._unplaced = False  # a fit would have to find the latitude too
        self._shown_deg = started.sigma_deg  # of the north that the navigator was given
        self._confirmed = math.isfinite(started.sigma_deg)  # by the gyros, and not by manoeuvres
        self._begin_at(int(started.samples["stamp_ns"][0]), started.quasi_static)
        given = started.heading and started.heading.source not in (NO_HEADING, *BY_THE_GYROS)
        self._before = started.heading if given and not kept else None
        watched = started.settled and not started.quasi_static
        self._grade = grade.Watch(self._config.sensor) if watched else None
        self._done = started.settled and started.sigma_deg <= self._goal_deg
        self.over = not started.seeks or self._has_enough(started.sigma_deg)

    def _begin_at(self, from_ns: int, stay: Span | None = None) -> None:
        rows = self._rounds.rows
        self._rounds = Rounds(self._config, self._bins, from_ns, stay, self._started.sway_mps)
        self._rounds.rows, self._before, self._hint = rows, None, None

    def _interrupt(self) -> None:
        """The window begins again."""
        self._begin_at(self._bins.now_ns)
        self._bins.watch.forget_before(self._bins.now_ns)
        self._placed, self._faulty, self._grade = True, False, None

    @property
    def advice(self) -> str:
        if self._kept_deg <= _LINEAR_DEG:
            return ""
        if not self._started.settled:
            return "Seeking north: stay here."
        turning = self._floor_deg > (self._config.alignment.until_heading_sigma or self._goal_deg)
        turning = turning and self._config.vehicle != "marine"
        return f"Seeking north. {self._guide.advice}" if turning else _FROM_WHAT

    @property
    def _floor_deg(self) -> float:
        """The least sigma of a base that never turns."""
        return north.heading_sigma_deg(self._config.sensor, 0.0, self._latitude_rad)

    @property
    def _goal_deg(self) -> float:
        """From here on, the navigator does as well by itself."""
        floor_deg, limit_deg = self._floor_deg, self._config.alignment.max_heading_sigma
        if floor_deg > limit_deg:
            return limit_deg / BETTER
        linear_deg = min(_UNPLACED_DEG if self._unplaced else _LINEAR_DEG, self._kept_deg)
        return min(max(linear_deg, _NEAR_FLOOR * floor_deg), limit_deg)

    def _has_enough(self, sigma_deg: float) -> bool:
        """Once the navigator is on its own, all that may be left is to say when to turn."""
        wanted_deg = self._config.alignment.until_heading_sigma or math.inf
        return self._done and bool(sigma_deg <= wanted_deg)

    def _is_over(self, engine: Engine) -> bool:
        return self._has_enough(engine.latest["sigma_roll_pitch_heading_deg"][2])

    def _note(self, engine: Engine) -> None:
        row, rows = engine.latest, self._rounds.rows
        if rows:
            last = rows[next(reversed(rows))]
            elapsed_s = int(row["stamp_ns"] - last["stamp_ns"]) * 1e-9
            turn_deg = math.degrees(row["rate_b"][2] + last["rate_b"][2]) * elapsed_s / 2
            self._guide.follow(elapsed_s, turn_deg, bool(row["at_rest"]))
        super()._note(engine)
        statuses = engine.leader["control"]["statuses"]
        self._placed = self._placed or any(statuses[at]["counts"][1:].any() for at in _PLACERS)
        self._unplaced = math.isnan(row["latitude_deg"])
        if not self._unplaced:
            self._latitude_rad = math.radians(row["latitude_deg"])

    def add(
        self, samples: Array, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Successor | Config | None:
        if self._started.settled:
            return super().add(samples, events, mounting, engine)
        if not len(samples := self._bins.unseen(samples)):
            return None
        if self._bins.due(samples) == len(samples):
            self._note(engine)
        if (started := self._quasi_static(samples, events, mounting, engine)) is None:
            return None
        engine.calibration.give(started.state)
        successor = self._succeed(engine, started.state, started.samples[0], started)
        successor.engine.catch_up(started.samples, events)
        return successor

    def _quasi_static(
        self, samples: Array, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Started | None:
        def carried(before: Known, stamp_ns: int) -> Known:
            row = self._rounds.rows.get(stamp_ns, engine.latest)
            now = known.as_navigated(row, engine.leader["control"], self._config)
            assert now.heading is not None
            if math.isfinite(self._shown_deg):  # that north must be found anew
                arbitrary = Heading(now.heading.angle_rad, known.EXACT_RAD, NO_HEADING)
                given = before.heading and before.heading.source != FROM_GYROCOMPASS
                now = Known(now.place, before.heading if given else arbitrary)
            return Known(now.place if self._placed else before.place, now.heading)

        started = self._startup.add(samples, events, mounting, carried)
        if started is None:
            return None
        if started.offered_deg <= BETTER * self._shown_deg:
            self._take(started)
            return started
        # It may have left unseen. The navigator has gone with it from an earlier and better start.
        if started.settled:
            for cause in ("no_north", "started_in_motion"):
                self._notices.pop(cause, None)
            self._take(dataclasses.replace(self._started, settled=True))
            self._interrupt()
        return None

    def _look(
        self, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Successor | Config | None:
        self.over, control = self._is_over(engine), engine.leader["control"]
        if self._done or self._rounds.length_s > _LONGEST_S:
            self._interrupt()
            return None
        if abs(math.degrees(self._latitude_rad)) > north.HIGHEST_LATITUDE_DEG:
            self.over = True
            grade.say_no_north(self._notices, north.NEAR_A_POLE)
            return None
        aided = ever_held(control, POSITION) or ever_held(control, BODY_VELOCITY)
        watch, span = None if aided else self._grade, self._bins.watch.span(self._rounds.from_ns)
        if watch and (excess := watch.excess(span)):
            return grade.downgraded(self._config, excess, self._notices)
        done: _Round | None = self._rounds.step(
            events, search.roles_now(engine), lambda so_far: self._round(so_far, mounting, engine)
        )
        if done and done.excess:
            return grade.downgraded(self._config, done.excess, self._notices)
        if not (done and done.found and done.rate):
            return None
        if done.rate.fault:
            return self._refuse(done.rate)
        self._faulty = False
        return self._conclude(done.found, done.rate, engine) if done.found.explains else None

    def _round(self, so_far: Window, mounting: Mounting, engine: Engine) -> Work[_Round]:
        if not len(so_far.events):
            return _Round(None, None, 0.0)
        now = known.from_solution(engine.latest, engine.leader["control"], True).place
        place = now if now and self._placed else self._started.place
        roles = search.roles_now(engine)
        problem = Problem(so_far, search.prior(self._config, place, mounting, engine, True))
        worst = search.prior(grade.as_worst(self._config), place, mounting, engine)
        guesses = self._guesses(engine)
        if not place.georeferenced:
            north_rad = abs(place.lla[0])
            guesses = [g._replace(latitude_rad=way * north_rad) for g in guesses for way in (1, -1)]
        found = yield from fit.fit(problem, guesses)
        rate, self._hint = (earth_rate.measured(found), fit.hint(found)) if found else (None, None)
        if found and found.explains and found.solved.nis < BETTER and rate and not rate.fault:
            return _Round(found, rate, 0.0)
        if self._config.sensor == grade.WORST or not (
            lately := self._rounds.window(roles, _CHEAP_S)
        ):
            return _Round(found, rate, 0.0)
        cheap = yield from fit.fit(Problem(lately, worst), any_heading())
        excess = grade.fitted_excess(cheap, self._config.sensor) if cheap else 0.0
        return _Round(found, rate, excess)

    def _refuse(self, rate: EarthRate) -> Config | None:
        """One round alone may have been misled."""
        assert rate.fault is not None
        if not self._faulty:
            self._faulty = True
            self._rounds.hurry()
            return None
        grade.say_no_north(self._notices, rate.fault)
        if north.beyond_grade(rate.rate, rate.sigma, self._config.sensor):
            return grade.downgraded(self._config, rate.rate, self._notices)
        self._interrupt()
        self._config = grade.stricter(self._config)
        return self._config if math.isfinite(self._shown_deg) else None

    def _conclude(self, found: Fit, rate: EarthRate, engine: Engine) -> Successor | None:
        source, by_gyros_deg = heading_source(found), rate.heading_sigma_deg
        least_rad = min(MANOEUVRE_RAD, math.radians(by_gyros_deg)) * (source in BY_THE_GYROS)
        sigma_deg = math.degrees(max(found.heading_sigma_rad(-1), least_rad))
        limit_deg = self._config.alignment.max_heading_sigma
        by_gyros_deg = max(by_gyros_deg, sigma_deg)
        last = by_gyros_deg <= self._goal_deg
        confirmed = by_gyros_deg <= max(limit_deg, 2 * sigma_deg)
        # These are passed on even where the navigator has as good a heading by other means.
        due = last or (by_gyros_deg <= limit_deg and not self._confirmed)
        better = sigma_deg <= min(limit_deg, self._shown_deg / BETTER)
        if (row := self._row(found)) is None:
            if due or better:
                self._rounds.hurry()
            return None
        own = Heading(found.heading_rad(-1), math.radians(sigma_deg), FROM_GYROCOMPASS)
        other = known.as_navigated(row, engine.leader["control"], self._config).heading
        assert other is not None
        if kept := math.isfinite(self._kept_deg) and other.source == FROM_USER:
            sigma_rad = math.radians(row["sigma_roll_pitch_heading_deg"][2])
            other = dataclasses.replace(other, sigma_rad=sigma_rad)
        beaten = other.source != FROM_GYROCOMPASS and other.beats(own.angle_rad, own.sigma_rad)
        if self._confirmed and self._linear and other.agrees(own.angle_rad, own.sigma_rad):
            self._done = last
            return None
        due = due and (last or not (beaten and kept))
        if due or (better and not beaten):
            self._kept_deg = math.inf
            self._linear = math.degrees(found.heading_sigma_rad(-1)) <= self._goal_deg
            source = FROM_GYROCOMPASS if confirmed else source
            self._shown_deg, self._done, self._confirmed = sigma_deg, last, confirmed
            grade.say_north(self._notices, own, other)
        elif search.is_misplaced(found, row):
            source = source if sigma_deg <= limit_deg else NO_HEADING
        else:
            return None
        handover = search.handed_over(found, row, not self._placed, least_rad)
        state = handover.hypothesis(source, bool(row["at_rest"]))
        if found.guess.latitude_rad is not None:  # it is only as good as the gyros' view of it
            rough = with_earth_rate_in_bias(self._config.sensor, math.degrees(rate.sigma) * 3600)
            propagation.set_noise(state["estimator"], rough)
        return self._succeed(engine, state, row, self._started)

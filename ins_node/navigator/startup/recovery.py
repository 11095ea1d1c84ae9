"""A new start for a navigator that has positions again, or that began in motion."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ins_node.aids import registry
from ins_node.aids.control_status import (
    FROM_MOTION,
    FROM_USER,
    NO_HEADING,
    ORDER,
    OTHER,
    POSITION,
    SENSOR,
    USED,
    in_use,
)
from ins_node.config.parameters import Config
from ins_node.fusion import faults, hooks, noise
from ins_node.fusion.hypothesis import copied
from ins_node.inertial.preintegration import IMU_ERRORS
from ins_node.inertial.states import CORE
from ins_node.initialize import fit
from ins_node.initialize.earth_rate import MANOEUVRE_RAD
from ins_node.initialize.handover import heading_source
from ins_node.initialize.iteration import Fit, Work
from ins_node.initialize.problem import Problem, roles_of
from ins_node.initialize.window import LEFT_OUT, Window
from ins_node.intake.mounting import Mounting
from ins_node.navigator.engine import Engine
from ins_node.navigator.startup import known
from ins_node.navigator.startup.aligner import KEPT_BINS
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.startup.known import Heading
from ins_node.navigator.startup.learnt import Learnt
from ins_node.navigator.startup.search import (
    BETTER,
    Search,
    Successor,
    handed_over,
    is_misplaced,
    is_unheld,
    prior,
)
from ins_node.navigator.timeline import Timeline

_FOUND_RAD, _LINEAR_RAD = math.radians(12.0), math.radians(4.0)  # two sigmas are then linear
_SETTLED_S, _LONGEST_S = 10.0, 60.0  # the first shows a cheap gyro's bias; beyond, it drifts
_USUAL_NIS, _WORSE = 0.7, 2.0  # the first is under 1, since the models allow for more than noise
_APART = 3.0  # sigmas
_POSED = [
    hooks.HEADINGS[each]
    for each, framed in zip(hooks.FOLLOWERS, hooks.FRAMED)
    if framed and each >= 0
]
_ORDERS = [entry.number for entry in registry.having(POSITION, ORDER)]


class Recovery(Search):
    def __init__(self, config: Config, mounting: Mounting, engine: Engine) -> None:
        bins = Bins(config.imu.sampling, KEPT_BINS)
        bins.fill(engine.last_sample)
        super().__init__(config, bins)
        control = engine.leader["control"]
        now = known.from_solution(engine.latest, control, True)
        assert now.place is not None
        self.prior, self.from_ns = prior(config, now.place, mounting, engine), bins.now_ns
        # The north of poses is in the fit with them, or else it is not the Earth's.
        self._before = now.heading if now.heading and now.heading.source not in _POSED else None
        self._shown_rad = now.heading.sigma_rad if now.heading else math.inf  # at its last start
        self._nis = math.inf  # of the fit that gave it that
        statuses = np.asarray(control["statuses"])
        placings = statuses["counts"][np.isin(statuses["role"], (POSITION, OTHER)), USED].sum()
        self._rough = now.heading is None or placings < noise.MEMORY  # it was never settled
        self._learnt, self._settled = Learnt(engine.leader, config, not self._rough), False
        if not self._rough:  # its biases have had far longer to show than a window gives them
            own, theirs = self.prior["estimator"], engine.leader["estimator"]
            own["estimate"][IMU_ERRORS] = theirs["estimate"][IMU_ERRORS]
            errors = IMU_ERRORS, IMU_ERRORS
            own["covariance"][errors] = theirs["covariance"][errors]
        # The fit has no model of a fault. The new filter tests such a sensor afresh.
        for source in in_use(control):
            if hooks.KINDS[source] == SENSOR and faults.excluded(control, source):
                roles_of(self.prior)[source] = LEFT_OUT

    def _interrupt(self) -> None:
        self.over = self.interrupted = True

    def _is_over(self, engine: Engine) -> bool:
        control = engine.leader["control"]
        if control["borrowed"] != self.prior["control"]["borrowed"]:  # map has moved
            return True
        ordered = any(control["statuses"][at]["stamp_ns"] > self.from_ns for at in _ORDERS)
        needless = self._settled or self._learnt.misaligned or ordered
        needed = is_unheld(engine.latest) and engine.latest["placer"] < 0
        return (needless and not needed) or self._rounds.length_s > _LONGEST_S

    def _look(self, events: Timeline, mounting: Mounting, engine: Engine) -> Successor | None:
        def begin(window: Window) -> Work[Fit | None]:
            start = copied(self.prior)
            self._learnt.tell(start)
            return fit.fit(Problem(window, start), self._guesses(engine))

        self.over = self._is_over(engine)
        found: Fit | None = (
            None if self.over else self._rounds.step(events, roles_of(self.prior), begin)
        )
        self._hint = fit.hint(found) if found else self._hint
        if not (found and found.explains and found.problem.places):
            return None
        if (row := self._row(found)) is None or row["stamp_ns"] <= self._succeeded_ns:
            return None
        sigma_rad = found.heading_sigma_rad(-1)
        own = Heading(found.heading_rad(-1), sigma_rad, heading_source(found))
        apart_rad = own.apart_rad(math.radians(row["roll_pitch_heading_deg"][2]))
        astray = not row["heading_source"] or apart_rad > _APART * max(sigma_rad, MANOEUVRE_RAD)
        self._settled = sigma_rad < _LINEAR_RAD and self._rounds.length_s > _SETTLED_S
        better = sigma_rad < self._shown_rad / BETTER and self._shown_rad > _LINEAR_RAD
        # A filter that began roughly has probably taken its own errors for a rare calibration.
        estimator = engine.leader["estimator"]
        rare = (estimator["prior_sigma"] > estimator["usual_sigma"])[CORE : estimator["size"]].any()
        better = better or bool(self._settled and self._rough and rare)
        # A longer window that fits far worse has a fault in it, which is for the bank to find.
        sound = sigma_rad < _FOUND_RAD and found.solved.nis < _WORSE * self._nis
        misplaced = is_misplaced(found, row)
        if not ((sound and (better or astray)) or misplaced):
            return None
        self._shown_rad = sigma_rad if sigma_rad < _FOUND_RAD else math.inf
        self._nis = max(found.solved.nis, _USUAL_NIS)
        self._rough = self._rough and sigma_rad >= _FOUND_RAD
        source = own.source if sigma_rad < _FOUND_RAD else NO_HEADING
        handover = handed_over(found, row, False, MANOEUVRE_RAD * (source == FROM_MOTION))
        state = handover.hypothesis(source, bool(row["at_rest"]))
        before = self._before
        if before and before.source == FROM_USER and source not in (NO_HEADING, FROM_USER):
            turn_rad = found.heading_rad(0) - before.angle_rad
            state["memory"]["stale_rad"] = math.remainder(turn_rad, math.tau)
        return replace(self._succeed(engine, state, row, None), replaces=misplaced)

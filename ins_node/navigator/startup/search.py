"""Runs the initializer beside the navigator, and gives that a new start when it has a better one.

It never writes into the filter. A new engine starts a few seconds back, catches up in slices, and
takes over.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array
from ins_node.aids.control_status import (
    BODY_VELOCITY,
    NEVER_NS,
    WAITING,
)
from ins_node.config.parameters import Config
from ins_node.fusion.hooks import FRAMED
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import conjugate, multiply, quat
from ins_node.inertial.rest import BIN_NS
from ins_node.initialize.guesses import ANY_RAD, Guess, any_heading
from ins_node.initialize.handover import Handover
from ins_node.initialize.iteration import Fit
from ins_node.initialize.problem import roles_of
from ins_node.initialize.trajectory import PLACE, SPEED
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator import loop
from ins_node.navigator.engine import Engine
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.startup import known
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.startup.initial import StartBuilder
from ins_node.navigator.startup.known import Heading, Place
from ins_node.navigator.startup.rounds import Rounds
from ins_node.navigator.startup.stage import Started
from ins_node.navigator.timeline import Timeline

BETTER = 3.0  # a new start costs the aids their estimates, so it must be this many times better
_CATCH_UP_NS = 4 * BIN_NS  # for each bin
_UNHELD_NS = 500_000_000  # longer than a run of outliers


@dataclass
class Successor:
    """An engine that takes over once it has caught up."""

    engine: Engine
    state: Hypothesis  # with which it started
    start_ns: int
    started: Started | None  # the alignment that it completes, if any
    replaces: bool = False  # the position, which the filter could not have found again
    done_ns: int = 0

    def catch_up(self, samples: Array, events: Timeline, late_ns: int) -> bool:
        """Returns whether it is done. Until then it keeps clear of measurements that are late."""
        stamps_ns, until_ns = samples["stamp_ns"], max(self.done_ns, self.start_ns) + _CATCH_UP_NS
        until_ns = until_ns if until_ns < stamps_ns[-1] - late_ns else int(stamps_ns[-1])
        part = samples[(stamps_ns > self.done_ns) & (stamps_ns <= until_ns)]
        if len(part):
            self.engine.catch_up(part, events)
        self.done_ns = until_ns
        return until_ns == stamps_ns[-1] or self.engine.trouble != loop.RUNNING


class Search(ABC):
    over = interrupted = False
    _blind = False  # the IMU has been, in the open bin

    def __init__(self, config: Config, bins: Bins) -> None:
        self._config, self._bins = config, bins
        self._rounds = Rounds(config, bins, bins.now_ns)
        self._successor: Successor | None = None
        self._before: Heading | None = None  # as the window begins
        self._succeeded_ns = NEVER_NS  # the solutions until then were another engine's
        self._hint: Guess | None = None  # from the last round

    @property
    def advice(self) -> str:
        """For the user, who may be able to help."""
        return ""

    def due(self, samples: Array) -> int:
        """How many samples the navigator may take before `add` must have them."""
        return self._bins.due(samples)

    def add(
        self, samples: Array, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Successor | Config | None:
        """Take what the engine has just had.

        Returns a better engine, or the parameters to align again with if the gyros have failed.
        """
        if not len(samples := self._bins.unseen(samples)):
            return None
        self._blind = self._blind or bool(samples["blind"].any())
        if not self._bins.fill(samples)[0]:
            return None
        if self._blind:  # no increment reaches across that
            self._successor, self._blind = None, False
            self._interrupt()
            return None
        self._note(engine)
        if self._successor is None:
            found = self._look(events, mounting, engine)
            if not isinstance(found, Successor):
                return found
            self._successor = found
        successor, late_ns = self._successor, round(self._config.aiding.window * 1e9)
        ahead = self._bins.since(max(successor.start_ns, successor.done_ns))
        if not successor.catch_up(ahead, events, late_ns):
            return None
        self._successor, self.over = None, self._is_over(successor.engine)
        self._succeeded_ns = self._bins.now_ns
        return successor

    def _note(self, engine: Engine) -> None:
        self._rounds.note(engine.latest)

    @abstractmethod
    def _look(
        self, events: Timeline, mounting: Mounting, engine: Engine
    ) -> Successor | Config | None: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    @abstractmethod
    def _is_over(self, engine: Engine) -> bool: ...

    def _guesses(self, engine: Engine) -> list[Guess]:
        before, anywhere = self._before, is_unheld(engine.latest)
        if self._hint and not anywhere:
            return [self._hint]
        if before is None or before.sigma_rad >= ANY_RAD:
            return any_heading(None, anywhere)
        return any_heading(Guess(before.angle_rad, before.sigma_rad, before.source), anywhere)

    def _row(self, found: Fit) -> Solution | None:
        """The navigator's at the end of the fit, unless that is too long ago to catch up from."""
        row = self._rounds.rows.get(int(found.problem.window.span.edges["stamp_ns"][-1]))
        return row if row is not None and self._bins.keeps(int(row["stamp_ns"])) else None

    def _succeed(
        self, engine: Engine, state: Hypothesis, row: Solution, started: Started | None
    ) -> Successor:
        return Successor(engine.successor(state), state, int(row["stamp_ns"]), started)


def prior(
    config: Config, place: Place, mounting: Mounting, engine: Engine, earth_turns: bool = False
) -> Hypothesis:
    q_nb = multiply(conjugate(quat(engine.latest["q_en"])), quat(engine.latest["q_eb"]))
    c_np = quat2mat(multiply(q_nb, conjugate(mounting.q_pb)))
    builder = StartBuilder(config, known.Known(place, None), mounting, Notices())
    start = builder.prior(c_np, engine.last_sample[0], earth_turns)
    engine.calibration.give(start)
    roles_of(start)[:] = roles_now(engine)
    start["control"]["borrowed"] = engine.leader["control"]["borrowed"]
    return start


def roles_now(engine: Engine) -> Array:
    """Poses count as in map only once the filter has taken them to be."""
    statuses = np.asarray(engine.leader["control"]["statuses"])
    unheard = np.array(FRAMED) & (statuses["mode"] == WAITING)
    return np.asarray(np.where(unheard, BODY_VELOCITY, statuses["role"]))


def handed_over(found: Fit, row: Solution, reckoned: bool, least_rad: float) -> Handover:
    """What the fit knows less well than the navigator comes from that."""
    handover = Handover(found, -1)
    handover.inflate_heading(least_rad)
    base_e = quat2mat(found.path.q_ep[-1]) @ found.problem.start["estimator"]["base_p"]
    r_e, v_e = row["position_e"] - base_e, quat2mat(row["q_en"]) @ row["velocity_ned_mps"]
    if found.guess.latitude_rad is not None:
        r_e = found.in_map(r_e)
        v_e = handover.c_en @ row["velocity_ned_mps"]
    sigmas_m = known.without_lost(row, found.problem.start["control"])
    climb_mps = row["sigma_velocity_ned_mps"][2]
    for axis in range(3):
        unseen = not found.problem.places and (axis == 2 or not reckoned)
        if unseen or (axis == 2 and not found.problem.has_height):
            handover.take(PLACE, axis, r_e, sigmas_m[axis])
    if not found.problem.has_height and handover.variance(SPEED, 2) > climb_mps**2:
        handover.take(SPEED, 2, v_e, climb_mps)
    return handover


def is_unheld(row: Solution) -> bool:
    """Whether the navigator hears positions, and believes none."""
    return bool(row["position_heard_ns"] - _UNHELD_NS > row["position_held_ns"])


def is_misplaced(found: Fit, row: Solution) -> bool:
    """Whether it disagrees with a source that only the fit can place it by."""
    return found.problem.by_parts and is_unheld(row)

"""One alignment, from its first sample to the state with which navigation starts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.config.parameters import Config
from ins_node.config.presets import ALIGNMENT_DURATION_S
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import ZERO, vec
from ins_node.inertial import north
from ins_node.inertial.rest import Span
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.memory.calibration import Calibration
from ins_node.navigator.memory.resumption import Resumption
from ins_node.navigator.memory.saved import Saved
from ins_node.navigator.output import odom
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.output.writing import Output
from ins_node.navigator.startup.aligner import Aligner, Outcome
from ins_node.navigator.startup.history import history
from ins_node.navigator.startup.initial import StartBuilder
from ins_node.navigator.startup.known import Heading, Known, Place
from ins_node.navigator.status import AlignmentResult
from ins_node.navigator.timeline import Timeline

_RECENT_S = 5.0  # of measured headings: no longer than the levelling that they rest on
RESUMED = "memory"  # among the methods


@dataclass(frozen=True)
class Started:
    state: Hypothesis
    samples: Array  # the state holds at the first
    method: str
    duration_s: float = 0.0
    history: tuple[tuple[float, ...], ...] = ()
    _: KW_ONLY
    # For a search that follows
    place: Place
    seeks: bool = False  # more time may show north, or show it better
    settled: bool = True  # else the vehicle is still there, and the alignment goes on
    sigma_deg: float = math.inf  # of north by the gyros
    offered_deg: float = 0.0  # the same even if too much to use; 0 if it refutes earlier starts
    at_rest: bool = True
    quasi_static: Span | None = None  # in which it went nowhere
    sway_mps: float = 0.0
    heading: Heading | None = None  # that was known before it began

    def result(self, first_solution: Solution) -> AlignmentResult:
        stamp_ns = int(first_solution["stamp_ns"])
        return AlignmentResult(
            stamp_ns,
            self.method,
            round(self.duration_s, 9),
            *vec(first_solution["roll_pitch_heading_deg"]),
            float(first_solution["sigma_roll_pitch_heading_deg"][2]),
            registry.heading_sources()[first_solution["heading_source"]],
            stamp_ns,
            self.history,
        )


class Startup:
    def __init__(
        self,
        config: Config,
        known: Known,
        notices: Notices,
        repeated: bool,
        saved: Saved | None = None,
    ) -> None:
        """A `repeated` alignment cannot be `given`: the parameters describe the start alone.

        What was `saved` takes the place of what is `known`.
        """
        self.saved = saved
        self.resumption: Resumption | None = None
        self.config, self._notices = config, notices
        self.known, self.repeated = known, repeated
        self.aligner = Aligner(config, notices)
        self.begun = False
        self.sigma_deg = math.inf  # of north so far, where a sigma is waited for
        self.gap_from_ns: int | None = None

    def add(
        self,
        samples: Array,
        events: Timeline,
        mounting: Mounting,
        carried: Callable[[Known, int], Known] | None = None,
    ) -> Started | None:
        """Once it navigates from an interim start, `carried` brings what is known to a stamp."""
        if self.saved and not self.begun:
            self.resumption = resumed = Resumption(
                self.saved, self.config, int(samples["stamp_ns"][0])
            )
            brief = resumed.has_heading or resumed.under_way or not self.config.seeks_north
            self.aligner = Aligner(self.config, self._notices, brief, resumed.under_way)
        self.begun = True
        if self.gap_from_ns is not None:
            gap_s = (int(samples["stamp_ns"][0]) - self.gap_from_ns) * 1e-9
            self.known = self.known.after_gap(gap_s) if self.repeated else self.known
            self.gap_from_ns = None
        if self.config.alignment.method == "given" and not (self.repeated or self.saved):
            builder = StartBuilder(self.config, self.known, mounting, self._notices)
            return Started(builder.given(samples[0]), samples, "given", place=builder.place)
        while outcome := self.aligner.add(samples, events):
            known = self.resumption.known(outcome, self._notices) if self.resumption else self.known
            turned = self.aligner.restarted or self.config.vehicle == "marine"
            if turned and self.repeated:  # or may have
                known = Known(known.place, None)
            if carried:
                known = carried(known, int(outcome.samples["stamp_ns"][0]))
            if outcome.interim and self._has_enough(outcome, known, mounting):
                outcome = dataclasses.replace(outcome, interim=False)
            if not outcome.interim or self.config.alignment.publish_early:
                return self._start(outcome, known, events, mounting)
        return None

    def complete(self, started: Started, calibration: Calibration, output: Output) -> None:
        """Give a start what an earlier run has left, and put odom where it belongs."""
        resumption = self.resumption
        calibration.give(started.state)
        if resumption and resumption.under_way:
            calibration.give_biases(started.state)
        if not output["odom"]["started"] and (resumption or started.place.origin_lla):
            in_odom, yaw_rad = resumption.odom() if resumption else (ZERO, 0.0)
            odom.begin_at(output["odom"], started.state, in_odom, yaw_rad)
            output["lost"] = bool(started.place.lost_m)  # which is then no news

    def _has_enough(self, outcome: Outcome, known: Known, mounting: Mounting) -> bool:
        """Whether the heading is as good as was asked for, or waiting cannot make it so."""
        config, wanted_deg = self.config, self.config.alignment.until_heading_sigma
        if wanted_deg is None:
            return False
        builder = StartBuilder(config, known, mounting, Notices())
        builder.take_place(self.aligner.first_fix)
        if (found := builder.find_north(outcome.span)) is None:
            return False
        self.sigma_deg = math.inf if found.fault else found.sigma_deg
        if self.sigma_deg <= min(wanted_deg, config.alignment.max_heading_sigma):
            return True
        floor_deg = north.heading_sigma_deg(config.sensor, 0.0, found.latitude_rad)
        if outcome.span.duration_s < ALIGNMENT_DURATION_S[config.imu.grade]:
            return False
        if floor_deg >= wanted_deg and not found.fault:
            self._notices.add(
                "heading_limit",
                f"Without turning, imu.gyro_bias limits the heading to {floor_deg:.2g} deg, so "
                "alignment.until_heading_sigma was not waited for. Half turns lower that limit.",
            )
        return bool(found.fault) or floor_deg >= wanted_deg

    def _start(
        self, outcome: Outcome, known: Known, events: Timeline, mounting: Mounting
    ) -> Started:
        span, end_ns = outcome.span, int(outcome.samples["stamp_ns"][0])
        # What an interim start finds, the first has said and the last will say.
        notices = Notices() if outcome.interim and self.aligner.publishing else self._notices
        self.aligner.publishing = True
        if self.aligner.restarted and outcome.at_rest:
            notices.add("restarted", "The vehicle moved, so alignment started again.")
        recent = events.between(end_ns - math.ceil(min(_RECENT_S, span.duration_s) * 1e9), end_ns)
        builder = StartBuilder(self.config, known, mounting, notices)
        state = builder.aligned(outcome, self.aligner.first_fix, recent)
        found, used = builder.north, builder.found_north
        offered_deg = found.sigma_deg if found and not found.fault else 0.0
        if not (outcome.at_rest or self.aligner.travelling):  # a jolt refutes no earlier north
            offered_deg = math.inf
        method = "in_motion" if not outcome.at_rest else "gyrocompass" if used else "level"
        whole = outcome.at_rest and not (outcome.interim or outcome.brief)
        return Started(
            state,
            outcome.samples,
            RESUMED if outcome.brief else method,
            span.duration_s,
            history(builder, span) if whole else (),
            place=builder.place,
            seeks=outcome.interim or (builder.may_find_north and self.config.aiding.enabled),
            settled=not outcome.interim,
            sigma_deg=found.sigma_deg if found and used else math.inf,
            offered_deg=offered_deg,
            quasi_static=Span(span.edges.copy()) if whole else None,
            at_rest=outcome.at_rest,
            sway_mps=found.quasi_static.sway_mps if found else 0.0,
            heading=known.heading,
        )

"""One alignment, from its first sample to the state with which navigation starts."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.config.parameters import Config
from ins_node.geometry.vector import vec
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.startup.aligner import Aligner
from ins_node.navigator.startup.initial import Initializer
from ins_node.navigator.startup.known import Known
from ins_node.navigator.status import AlignmentResult
from ins_node.navigator.timeline import Timeline

_RECENT_S = 5.0  # of measured headings: no longer than the levelling that they rest on


@dataclass(frozen=True)
class Started:
    state: Hypothesis
    samples: Array  # the state holds at the first
    method: str
    duration_s: float = 0.0
    history: tuple[tuple[float, ...], ...] = ()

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
    def __init__(self, config: Config, known: Known, notices: Notices, repeated: bool) -> None:
        """A `repeated` alignment cannot be `given`: the parameters describe the start alone."""
        self._config, self._notices = config, notices
        self.known, self.repeated = known, repeated
        self.aligner = Aligner(config, notices)
        self.begun = False
        self.gap_from_ns: int | None = None

    def add(self, samples: Array, events: Timeline, mounting: Mounting) -> Started | None:
        self.begun = True
        if self.gap_from_ns is not None:
            gap_s = (int(samples["stamp_ns"][0]) - self.gap_from_ns) * 1e-9
            self.known = self.known.after_gap(gap_s) if self.repeated else self.known
            self.gap_from_ns = None
        if self._config.alignment.method == "given" and not self.repeated:
            initializer = Initializer(self._config, self.known, mounting, self._notices)
            return Started(initializer.given(samples[0]), samples, "given")

        outcome = self.aligner.add(samples, events)
        if outcome is None:
            return None
        known, span = self.known, outcome.span
        if self.aligner.restarted:
            if outcome.at_rest:
                self._notices.add("restarted", "The vehicle moved, so alignment started again.")
            if self.repeated:  # it may have turned meanwhile
                known = Known(known.place, None)
        end_ns = int(outcome.samples["stamp_ns"][0])
        recent = events.between(end_ns - math.ceil(min(_RECENT_S, span.duration_s) * 1e9), end_ns)
        initializer = Initializer(self._config, known, mounting, self._notices)
        state = initializer.aligned(outcome, self.aligner.first_fix, recent)
        if not outcome.at_rest:
            return Started(state, outcome.samples, "in_motion", span.duration_s)
        method = "gyrocompass" if initializer.found_north else "level"
        return Started(state, outcome.samples, method, span.duration_s, initializer.history(span))

"""Decides when alignment is over: on time, early because the vehicle left, or roughly in motion."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.inertial import quasi_static, rest
from ins_node.inertial.rest import BIN_NS, Span
from ins_node.intake.notices import Notices
from ins_node.navigator.startup import travel, weight
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.timeline import Timeline

_SECOND_NS = 1_000_000_000
# For a search that follows: aiding.window at its longest, and the time that a fit may take
KEPT_BINS = 60
_CRUISE_BINS = 48  # fixes may take 12 s to show that it has left
# Interim outcomes: the first levels well, and each later one rests on this many times as much.
_FIRST_INTERIM_NS, _INTERIM_GROWTH = 3 * _SECOND_NS, 1.15


@dataclass(frozen=True)
class _Policy:
    least_rest_s: float  # with this much rest, motion ends the alignment; with less, restarts it
    discard_bins: int  # motion may have begun this long before it showed
    patience_s: float  # after this long without enough rest, start roughly


# A second levels a MEMS IMU as well as its bias allows. A base that sways needs 20 s to show that
# it goes nowhere.
_LEVELLING = _Policy(least_rest_s=1.0, discard_bins=2, patience_s=3.0)
_GYROCOMPASSING = _Policy(least_rest_s=20.0, discard_bins=rest.DRIFT_BINS + 4, patience_s=60.0)
_BRIEF_S = 0.5  # for a start from memory: it shows the tilt, and whether the vehicle moves


@dataclass(frozen=True)
class Outcome:
    span: Span
    at_rest: bool
    early: bool
    samples: Array  # from the end of the span on, that sample included
    interim: bool = False  # the alignment goes on
    brief: bool = False


class Aligner:
    def __init__(
        self, config: Config, notices: Notices, brief: bool = False, under_way: bool = False
    ) -> None:
        """A `brief` one leaves north to others. `under_way`, it does not wait for rest."""
        self._config, self._notices, self.brief, self._under_way = config, notices, brief, under_way
        self._seeks_north, options = config.seeks_north and not brief, config.alignment
        self._policy = _GYROCOMPASSING if self._seeks_north else _LEVELLING
        self._hurried = options.publish_early or not self._seeks_north
        self._duration_ns = round((_BRIEF_S if brief else config.alignment_duration_s) * 1e9)
        wants_interims = options.publish_early or options.until_heading_sigma
        self._first_interim_ns = (
            _FIRST_INTERIM_NS if self._seeks_north and wants_interims else math.inf
        )
        self._interim_ns = self._first_interim_ns
        kept_bins = KEPT_BINS if config.seeks_north else 3 + _LEVELLING.discard_bins
        self.bins = Bins(config.imu.sampling, kept_bins)
        self._first_ns: int | None = None
        self._weightless: tuple[int, Span] | None = None  # since when, and the latest span
        self._rest_ns = self._calm_ns = self._now_ns = 0  # it was not even stirred until `calm`
        self.first_fix: Array | None = None
        self.fault: str | None = None
        self.restarted = self.publishing = self.travelling = False  # the last by a sensor

    @property
    def progress(self) -> float:
        return min(1.0, (self._now_ns - self._rest_ns) / self._duration_ns)

    @property
    def span(self) -> Span:
        """The rest so far."""
        return self.bins.watch.span(self._rest_ns)

    def add(self, samples: Array, events: Timeline) -> Outcome | None:
        """After an interim outcome, it may be given the same samples again."""
        if self._first_ns is None:
            self._first_ns = self._rest_ns = self._calm_ns = int(samples["stamp_ns"][0])
        samples = self.bins.unseen(samples)
        while len(samples):
            closed, samples = self.bins.fill(samples)
            self._now_ns = self.bins.now_ns
            if closed and (verdict := self._close_bin(events)):
                span, at_rest, early, interim = verdict
                kept = self.bins.since(int(span.edges["stamp_ns"][-1]), samples)
                return Outcome(span, at_rest, early, kept, interim, self.brief)
        return None

    def _close_bin(self, events: Timeline) -> tuple[Span, bool, bool, bool] | None:
        assert self._first_ns is not None
        now_ns, watch = self._now_ns, self.bins.watch
        recent_events = events.between(now_ns - 10 * _SECOND_NS, now_ns)
        fixes = travel.positions(recent_events)
        if self.first_fix is None and len(fixes):
            self.first_fix = fixes[:1].copy()
        span, verdict = self.span, None
        lately = watch.span(now_ns - 2 * _SECOND_NS)
        if len(lately.edges) < 2:  # after a gap
            lately = Span(span.edges[-2:])
        if len(span.edges) > 1:
            calm = self._calm_ns == span.edges["stamp_ns"][-2]
            # Past the least rest, gyrocompassing has no more use for it.
            needed = not self._seeks_north or span.duration_s < 2 * self._policy.least_rest_s
            calm = calm and needed and not rest.stirred(span)
            self._calm_ns = now_ns if calm else self._calm_ns
            afloat = self._config.vehicle == "marine"
            shaken = not afloat and rest.driven_off(span) if self._seeks_north else not calm
            under_way = travel.positions_show(fixes)
            adrift = self._seeks_north and afloat and travel.drifted(self.first_fix, fixes)
            travelling = under_way or adrift or travel.speed_shows(recent_events, now_ns)
            self.travelling = travelling = travelling or self._under_way
            waited_s, rested_ns = (now_ns - self._first_ns) * 1e-9, now_ns - self._rest_ns
            if not self._plausible(lately):
                self._first_ns = now_ns
                self._restart()
                verdict = (lately, False, False, False) if self.publishing else None
            elif shaken or travelling:
                patience_s = (_LEVELLING if self._hurried else self._policy).patience_s
                if before := None if adrift else self._rest_before(span, under_way):
                    verdict = before, True, True, False
                elif waited_s >= ((_BRIEF_S if self.brief else 1.0) if travelling else patience_s):
                    verdict = lately, False, False, False
                else:
                    self.restarted = True
                    self._restart()
            elif rested_ns >= self._duration_ns:
                verdict = span, True, False, False
            elif rested_ns >= self._interim_ns:
                verdict, self._interim_ns = (span, True, False, True), rested_ns * _INTERIM_GROWTH
        end_ns = self._rest_ns + self._duration_ns
        if now_ns < end_ns < self.bins.edge_ns + BIN_NS // 2:
            self.bins.edge_ns = end_ns
        return verdict

    def _restart(self) -> None:
        self._rest_ns = self._calm_ns = self._now_ns
        self._interim_ns = self._first_interim_ns
        self.bins.watch.forget_before(self._now_ns - round(self._policy.patience_s * 1e9))

    def _rest_before(self, span: Span, under_way: bool) -> Span | None:
        """The part of a span that ended in motion which was surely rest, if that is enough."""
        before = Span(span.edges[: -(_CRUISE_BINS if under_way else self._policy.discard_bins)])
        enough = len(before.edges) > 1 and before.duration_s >= self._policy.least_rest_s
        # Fixes are slow to show travel: a short quiet span before it may be a cruise.
        if not self._seeks_north or enough or under_way:
            return before if enough and (self._seeks_north or not under_way) else None
        # Less will do if it was quite still until it left, since later stops add to it.
        calm = int((span.edges["stamp_ns"] <= self._calm_ns).sum())
        if calm < len(before.edges) or not self._config.aiding.enabled:
            return None
        count = max(
            len(before.edges), min(calm - _LEVELLING.discard_bins, quasi_static.FEWEST_EDGES)
        )
        return Span(span.edges[:count]) if count >= quasi_static.FEWEST_EDGES else None

    def _plausible(self, span: Span) -> bool:
        if weight.feels_gravity(span):
            self.fault, self._weightless = None, None
            return True
        self._weightless = self._weightless[0] if self._weightless else self._now_ns, span
        self._explain(span, (self._now_ns - self._weightless[0]) * 1e-9)
        return False

    def end_of_data(self) -> None:
        """What might have been a drop has had no landing."""
        if self._weightless:
            self._explain(self._weightless[1], math.inf)

    def _explain(self, span: Span, lasted_s: float) -> None:
        self.fault = weight.why_not(span, self._config.imu.accel_unit, lasted_s)
        if self.fault:
            self._notices.add("no_gravity", self.fault)

"""Decides when alignment is over: on time, early because the vehicle left, or roughly in motion."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.inertial import north, rest
from ins_node.inertial.rest import BIN_NS, RestWatch, Span
from ins_node.intake.notices import Notices
from ins_node.navigator.startup import travel, weight
from ins_node.navigator.timeline import Timeline

_SECOND_NS = 1_000_000_000


@dataclass(frozen=True)
class _Policy:
    least_rest_s: float  # with this much rest, motion ends the alignment; with less, restarts it
    discard_bins: int  # motion may have begun this long before it showed
    patience_s: float  # after this long without enough rest, start roughly


# A second levels a MEMS IMU as well as its bias allows; north needs a fit over 20 s or more.
_LEVELLING = _Policy(least_rest_s=1.0, discard_bins=2, patience_s=3.0)
_GYROCOMPASSING = _Policy(least_rest_s=20.0, discard_bins=rest.DRIFT_BINS + 4, patience_s=60.0)


@dataclass(frozen=True)
class Outcome:
    span: Span
    at_rest: bool
    early: bool
    samples: Array  # from the end of the span on, that sample included


def seeks_north(config: Config) -> bool:
    """Whether the stated gyros could find north, at least on the equator."""
    sensor, alignment = config.sensor, config.alignment
    best_deg = north.heading_sigma_deg(sensor, 0.0, 0.0)
    return alignment.method == "gyrocompass" or (
        alignment.method == "auto" and best_deg <= alignment.max_heading_sigma
    )


class Aligner:
    def __init__(self, config: Config, notices: Notices) -> None:
        self._config, self._notices = config, notices
        self._seeks_north = seeks_north(config)
        self._policy = _GYROCOMPASSING if self._seeks_north else _LEVELLING
        self._duration_ns = round(config.alignment_duration_s * 1e9)
        self._watch = RestWatch(config.imu.sampling)
        self._recent: deque[list[Array]] = deque([[]], maxlen=self._policy.discard_bins + 3)
        self._first_ns: int | None = None
        self._weightless: tuple[int, Span] | None = None  # since when, and the latest span
        self._rest_ns = self._edge_ns = self._now_ns = 0
        self.first_fix: Array | None = None
        self.fault: str | None = None
        self.restarted = False

    @property
    def progress(self) -> float:
        return min(1.0, (self._now_ns - self._rest_ns) / self._duration_ns)

    @property
    def kept(self) -> int:
        """Samples that may yet be navigated through."""
        return sum(len(part) for each in self._recent for part in each)

    def add(self, samples: Array, events: Timeline) -> Outcome | None:
        stamps = samples["stamp_ns"]
        if self._first_ns is None:
            self._first_ns = self._rest_ns = self._edge_ns = int(stamps[0])
        at = 0
        while at < len(samples):
            end = at + int(np.searchsorted(stamps[at:], self._edge_ns)) + 1
            while end <= len(samples) and samples["invented"][end - 1]:
                end += 1
            self._watch.add(samples[at:end])
            self._recent[-1].append(samples[at:end].copy())
            self._now_ns = int(stamps[min(end, len(samples)) - 1])
            at = end
            if end <= len(samples) and (verdict := self._close_bin(events)):
                span, at_rest, early = verdict
                kept = np.concatenate([*(part for b in self._recent for part in b), samples[at:]])
                kept = kept[kept["stamp_ns"] >= span.edges["stamp_ns"][-1]]
                return Outcome(span, at_rest, early, kept.astype(samples.dtype))
        return None

    def _close_bin(self, events: Timeline) -> tuple[Span, bool, bool] | None:
        assert self._first_ns is not None
        now_ns, policy = self._now_ns, self._policy
        self._watch.close_bin()
        self._recent.append([])
        recent_events = events.between(now_ns - 10 * _SECOND_NS, now_ns)
        fixes = travel.positions(recent_events)
        if self.first_fix is None and len(fixes):
            self.first_fix = fixes[:1].copy()
        span, verdict = self._watch.span(self._rest_ns), None
        lately = self._watch.span(now_ns - 2 * _SECOND_NS)
        if len(lately.edges) < 2:  # after a gap
            lately = Span(span.edges[-2:])
        if len(span.edges) > 1:
            shaken = rest.driven_off(span) if self._seeks_north else rest.stirred(span)
            travelling = travel.speed_shows(recent_events, now_ns) or travel.positions_show(fixes)
            waited_s = (now_ns - self._first_ns) * 1e-9
            complete = now_ns - self._rest_ns >= self._duration_ns
            if not self._plausible(lately):
                self._first_ns = self._rest_ns = now_ns
            elif shaken or travelling:
                before = Span(span.edges[: -policy.discard_bins])
                rested = len(before.edges) > 1 and before.duration_s >= policy.least_rest_s
                # Fixes are slow to show travel: a short quiet span before it may be a cruise.
                if rested and (self._seeks_north or not travel.positions_show(fixes)):
                    verdict = before, True, True
                elif waited_s >= (1.0 if travelling else policy.patience_s):
                    verdict = lately, False, False
                self._rest_ns = now_ns
                self.restarted = self.restarted or verdict is None
            elif complete:
                verdict = span, True, False
            if verdict is None and self._rest_ns == now_ns:
                self._watch.forget_before(now_ns - 2 * _SECOND_NS)
        self._edge_ns = now_ns + BIN_NS
        if self._rest_ns + self._duration_ns < self._edge_ns + BIN_NS // 2:
            self._edge_ns = self._rest_ns + self._duration_ns
        return verdict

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

"""Takes a wander frame through the bins, some way behind the navigator."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.geometry import wgs84
from ins_node.inertial.rest import BIN_S, Span
from ins_node.inertial.wander_azimuth import WanderAzimuthFilter
from ins_node.intake.mounting import Mounting
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.startup.aligner import LOOK_AHEAD_S, STEP_BINS
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.startup.known import Place
from ins_node.navigator.startup.references import References
from ins_node.navigator.timeline import Timeline

_HEARD_BEFORE_NS = 2_000_000_000  # a step needs the speed that came last before it
_PARKED_MPS = 0.003  # the mean speed over a second of a base that the navigator holds at rest
_SWAY_STEPS = 3.0  # a sway keeps its direction for this many steps
_MOST_FIT_STEPS = 60  # a longer stay is taken in longer steps, so that catching up is brief
_CLIMB_STEPS, _LEAST_CLIMB_MPS = 30.0, 0.1  # the navigator's error of climb lasts, and is no less


class Follower:
    def __init__(
        self,
        config: Config,
        place: Place,
        from_ns: int,
        quasi_static: Span | None = None,
        sway_mps: float = 0.0,
    ) -> None:
        """It begins at an edge of the bins, or with a stay that ended there."""
        self._config, self._place, self._quasi_static, self._sway_mps = (
            config,
            place,
            quasi_static,
            sway_mps,
        )
        self._references: References | None = None
        self.done_ns = from_ns

    @property
    def frame(self) -> WanderAzimuthFilter | None:
        return self._references.frame if self._references else None

    def follow(
        self, bins: Bins, events: Timeline, rows: Mapping[int, Solution], mounting: Mounting
    ) -> bool:
        """Returns whether it has made a step. `rows` are the navigator's, at the latest edges.

        It lags, so that late measurements are in, and a start from rest has shown.
        """
        window_ns, stepped = round(self._config.aiding.window * 1e9), False
        until_ns = bins.now_ns - max(window_ns, round(LOOK_AHEAD_S * 1e9))
        while len(ahead := bins.watch.span(self.done_ns).edges) > 2 * STEP_BINS:
            end_ns = int(ahead["stamp_ns"][STEP_BINS])
            if end_ns > until_ns:
                break
            self._references = self._references or self._begin(ahead, mounting)
            heard = events.between(self.done_ns - _HEARD_BEFORE_NS, bins.now_ns - window_ns)
            _step(self._references, ahead, heard, rows)
            self.done_ns, stepped = end_ns, True
        return stepped

    def _begin(self, ahead: Array, mounting: Mounting) -> References:
        (latitude_rad, _, height_m), edges = (
            self._place.lla,
            self._quasi_static.edges if self._quasi_static else ahead,
        )
        gravity = wgs84.gravity(math.sin(latitude_rad), height_m)
        frame = WanderAzimuthFilter(self._config.sensor, Span(edges[: 2 * STEP_BINS + 1]), gravity)
        references = References(frame, quat2mat(mounting.q_pb), np.array(mounting.base_p))
        if self._place.georeferenced:
            frame.locate(latitude_rad, height_m)
        count = len(edges) - 1 if self._quasi_static else 0
        bins = max(STEP_BINS, math.ceil(count / _MOST_FIT_STEPS))
        sway_mps = max(self._sway_mps * math.sqrt(_SWAY_STEPS), _PARKED_MPS)
        for at in range(0, count, bins):
            references.fitted(frame.advance(Span(edges[at : at + bins + 1])), sway_mps)
        return references


def _step(references: References, ahead: Array, heard: Array, rows: Mapping[int, Solution]) -> None:
    frame, row = references.frame, rows.get(int(ahead["stamp_ns"][STEP_BINS]))
    if row is not None:
        heard = heard[row["test_ratio"][heard["source"]] <= 1.0]  # those within the gate
        if not math.isnan(row["latitude_deg"]):
            frame.locate(math.radians(row["latitude_deg"]), float(row["altitude_m"]))
    stamps = ahead["stamp_ns"][: STEP_BINS + 1 + round(LOOK_AHEAD_S / BIN_S)].tolist()
    parked = all(stamp in rows and rows[stamp]["at_rest"] for stamp in stamps)
    step = frame.advance(Span(ahead[: STEP_BINS + 1]))
    references.take(step, heard, _PARKED_MPS if parked else None)
    if row is not None and not parked:
        sigma_mps = max(float(row["sigma_velocity_ned_mps"][2]), _LEAST_CLIMB_MPS)
        references.climb(float(row["velocity_ned_mps"][2]), sigma_mps * math.sqrt(_CLIMB_STEPS))

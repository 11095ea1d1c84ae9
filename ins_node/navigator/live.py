"""The navigator as the node uses it. Nothing here is public."""

from __future__ import annotations

import math

from transforms3d.euler import mat2euler

from ins_node._types import Vec3
from ins_node.geometry.vector import vec
from ins_node.inertial.rest import Span
from ins_node.intake.notices import Notices
from ins_node.navigator.core import Navigator
from ins_node.navigator.startup.initial import Initializer
from ins_node.navigator.startup.stage import Startup

_REFIT_GROWTH = 1.1  # of the time at rest: less would hardly change north or its sigma
_QUICK_POINTS = 16  # in a fit that is only shown


class LiveNavigator(Navigator):
    # After a stall, DDS resends each topic by itself, and Fast DDS only at its next heartbeat,
    # 3 s later. So an aid can be overtaken by the IMU for as long as both together.
    _history_ns = 10_000_000_000
    _north: tuple[float, float] | None = None
    _fitted = 0, 0.0  # the start and the duration of the rest that gave it

    def thins(self, key: str, stamp_ns: int) -> bool:
        """Whether an input's next measurement is thinned. It is then counted, and is not added."""
        return self._aids.thins(key, stamp_ns)

    def measured(self, source: int, until_ns: int | None = None) -> Vec3 | None:
        """The first three values of a source's latest measurement, of those that are kept."""
        until_ns = self._now_ns if until_ns is None else until_ns
        events = self._aids.events.between((until_ns or 0) - self._history_ns, until_ns or 0)
        values = events["value"][events["source"] == source]
        return vec(values[-1]) if len(values) else None

    def north_so_far(self) -> tuple[float, float] | None:
        """While it gyrocompasses at rest: the heading and its sigma, in degrees."""
        stage = self._stage
        if not (isinstance(stage, Startup) and stage.config.seeks_north and stage.aligner.progress):
            return None
        if len((span := stage.aligner.span).edges) < 2:
            return None
        start_ns = int(span.edges["stamp_ns"][0])
        if start_ns != self._fitted[0] or span.duration_s >= _REFIT_GROWTH * self._fitted[1]:
            self._north, self._fitted = self._fit(stage, span), (start_ns, span.duration_s)
        return self._north

    def _fit(self, stage: Startup, span: Span) -> tuple[float, float] | None:
        initializer = Initializer(stage.config, stage.known, self.mounting, Notices())
        initializer.take_place(stage.aligner.first_fix)
        found = initializer.find_north(span, _QUICK_POINTS)
        if found is None or found.fault:
            return None
        heading_rad = mat2euler(found.quasi_static.c_np @ initializer.c_pb)[2]
        return math.degrees(heading_rad) % 360.0, found.sigma_deg

"""Whether the robot may drive, and which sources have died. Both go by the IMU's stamps."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from ins_node.aids import registry
from ins_node.aids.control_status import SENSOR
from ins_node.config.parameters import Config
from ins_node.navigator import health
from ins_node.navigator.bounds import ANY_HEADING_DEG
from ins_node.navigator.status import Status

_HOLD_NS = 2_000_000_000  # longer than the bounds take to rise and fall between two slow fixes
_USABLE_HEADING_DEG = 30.0  # a robot that errs by less still closes in on its goal
_DEAD_S, _DEAD_INTERVALS = 5.0, 5.0  # the longer of the two


def unmet(status: Status, config: Config, lagging: tuple[float, float] = (0.0, 0.0)) -> str | None:
    """Why the requirements do not hold now. The outputs may be `lagging`, in metres and degrees."""
    if status.state != "navigating" or status.level == health.ERROR or not status.position_known:
        return status.message
    position_m, heading_deg = config.require.position, config.require.heading
    if heading_deg is None:  # where another node owns map, that gives the heading
        heading_deg = _USABLE_HEADING_DEG if config.publish.owns_map else ANY_HEADING_DEG
    if status.heading_source == "none" and heading_deg < ANY_HEADING_DEG:
        return "The heading is not known."
    bound_m = status.position_bound_m + lagging[0]
    if position_m is not None and bound_m > position_m:
        return f"The position is good to {bound_m:.3g} m, and {position_m:g} m is required."
    if (bound_deg := min(status.heading_bound_deg + lagging[1], ANY_HEADING_DEG)) > heading_deg:
        return f"The heading is good to {bound_deg:.3g} deg, and {heading_deg:g} deg is required."
    return None


class Readiness:
    """It goes false at once, and true once the requirements have held for a while."""

    def __init__(self) -> None:
        self.why_not: str | None = "Waiting for IMU data."
        self._since_ns: int | None = None

    def update(self, why_not: str | None, now_ns: int) -> None:
        if why_not:
            self.why_not, self._since_ns = why_not, None
            return
        self._since_ns = now_ns if self._since_ns is None else min(self._since_ns, now_ns)
        held = self.why_not is None or now_ns - self._since_ns >= _HOLD_NS
        self.why_not = None if held else "The requirements have only just been met."


@dataclass
class _Heard:
    received: int
    first: tuple[int, float]  # the count and the time when it was first seen
    last_s: float
    silent_s: float = 0.0


class SourceWatch:
    """Goes by the counts of what has been received, so it costs the inputs nothing."""

    def __init__(self) -> None:
        self._heard: dict[str, _Heard] = {}
        self._now_s = 0.0

    def dead(self, status: Status, wanted: Collection[str], now_ns: int) -> dict[str, str]:
        """By the key of its input, the name of each source that was heard and has stopped."""
        now_s, dead = now_ns * 1e-9, {}
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        for (_, source, _), given in registry.fed().values():
            if source.kind != SENSOR or not (report := status.aids.get(source.name)):
                continue
            count = report.received
            heard = self._heard.get(given.key)
            if heard is None or given.key not in wanted or elapsed_s < 0.0:
                heard = self._heard[given.key] = _Heard(count, (count, now_s), now_s)
            elif count > heard.received:
                heard.received, heard.last_s, heard.silent_s = count, now_s, 0.0
            elif not (given.held and status.at_rest):  # AMCL publishes only while the robot moves
                heard.silent_s += elapsed_s
            interval_s = (heard.last_s - heard.first[1]) / max(heard.received - heard.first[0], 1)
            if count > 1 and heard.silent_s > max(_DEAD_S, _DEAD_INTERVALS * interval_s):
                dead[given.key] = source.name
        return dead

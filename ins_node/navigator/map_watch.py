"""Says when `map` has moved or turned, which makes void whatever was stored in it."""

from __future__ import annotations

from typing import NamedTuple

from ins_node.aids.control_status import NO_HEADING, ControlStatus
from ins_node.intake.notices import Notices

VOID = "Goals that were stored in `map` are void."


class _Map(NamedTuple):
    origin_x_m: float  # in ECEF
    by_poses: bool
    # Of one that has no place on the Earth: the start that it rests on, and whether it has north
    local: tuple[int, bool] | None


class MapWatch:
    def __init__(self, notices: Notices, every_move: bool) -> None:
        """Without `every_move`, a map that rests on the start alone is not worth a warning."""
        self._notices, self._every_move = notices, every_move
        self._map: _Map | None = None
        self._starts, self._why = 0, ""

    def restart(self, why: str) -> None:
        """The vehicle starts from the origin again, for this reason."""
        self._starts, self._why = self._starts + 1, why

    def see(self, control: ControlStatus) -> None:
        has_north = bool(control["heading_source"] != NO_HEADING)
        local = None if control["georeferenced"] else (self._starts, has_north)
        now = _Map(float(control["origin_e"][0]), bool(control["borrowed"]), local)
        old, self._map = self._map, now
        if old is None or old == now:
            self._why = ""
            return
        if self._why:
            why, self._why = self._why, ""
        elif old.by_poses and not now.by_poses:
            why = "it now follows the Earth, and no longer the poses"
        elif not self._every_move or (old.by_poses and old.origin_x_m == now.origin_x_m):
            return
        elif now.by_poses:
            why = "poses now define it"
        else:
            why = "its north has changed" if local else "a first fix has put it on the Earth"
        message = (
            f"`map` has moved or turned, since {why}. {VOID} docs/life.md says how to keep it."
        )
        self._notices.add("map_moved", message)
        self._notices["map_moved"].message = message

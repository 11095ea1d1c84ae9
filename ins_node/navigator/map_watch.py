"""Says when `map` has moved or turned, which makes void whatever was stored in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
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

    def see(self, rows: Array) -> None:
        """Only a row that changes what `map` may rest on needs a look."""
        if len(rows) > 1:
            fields = rows["origin_e"][:, 0], rows["map_is_of_poses"], rows["heading_source"]
            changes = np.logical_or.reduce([each[1:] != each[:-1] for each in fields])
            for at in np.flatnonzero(changes):
                self._see(rows[at])
        if len(rows):
            self._see(rows[-1])

    def _see(self, row: Array) -> None:
        on_earth = not math.isnan(row["latitude_deg"])
        local = None if on_earth else (self._starts, bool(row["heading_source"]))
        now = _Map(float(row["origin_e"][0]), bool(row["map_is_of_poses"]), local)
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
        message = f"`map` has moved or turned, since {why}. {VOID} A datum and memory.file keep it."
        self._notices.add("map_moved", message)
        self._notices["map_moved"].message = message

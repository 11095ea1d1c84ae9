"""When the navigator was in which mode, and how each source stood."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import ASSUMPTION, AT_REST, MODES, MOVING, SENSOR
from ins_node.analysis.report.plot import TIME, Lane, Plot
from ins_node.analysis.thinning import Thinned

# From the mildest to the gravest, which is the one to show where several share a pixel
_COLOURS = {
    "waiting": "pale",
    "idle": "pale",  # an assumption that does not apply, which is no fault
    "moving": "pale",
    "at_rest": "sky",
    "tracked": "green",
    "known": "green",
    "trusted": "green",
    "unknown": "grey",
    "arbitrary": "grey",
    "silent": "grey",
    "aligning": "purple",
    "acquiring": "sky",
    "searching": "sky",
    "coasting": "orange",
    "doubted": "orange",
    "distrusted": "red",
    "lost": "red",
}
_WORDS = {"at_rest": "at rest", "unknown": "reckoned"}  # where the mode's own name would mislead
STATES = tuple(dict.fromkeys([*_COLOURS, *MODES]))
_RANKS = np.array([STATES.index(mode) for mode in MODES], np.int8)
_ALIGNING, _SILENT, _IDLE = map(STATES.index, ("aligning", "silent", "idle"))
_OWN_LANES = ("Position", "Heading", "Motion")
_SLICES = 2048


class Incident(NamedTuple):
    start_s: float
    end_s: float
    lane: str
    state: str


class Timeline:
    """Keeps the changes. Where there are too many, each slice of time keeps its gravest state."""

    def __init__(self) -> None:
        names = *_OWN_LANES, *(entry.source.name for entry in registry.entries())
        self._lanes = {name: Thinned([1], _SLICES, with_last=True) for name in names}
        self._latest = np.full(len(names), _ALIGNING, np.int8)

    def add(self, time_s: Array, rows: Array) -> None:
        motion = np.where(rows["at_rest"], AT_REST, MOVING).astype(np.int8)
        modes = [rows["position_mode"], rows["heading_mode"], motion, rows["source_status"]]
        self._note(time_s, _RANKS[np.column_stack(modes)])

    def pause(self, time_s: float) -> None:
        """Navigation has stopped, to align again."""
        self._note(np.array([time_s]), np.full((1, len(self._lanes)), _ALIGNING, np.int8))

    def _note(self, time_s: Array, ranks: Array) -> None:
        changes = ranks != np.vstack([self._latest, ranks[:-1]])
        self._latest, lanes = ranks[-1].copy(), list(self._lanes.values())
        for at in np.flatnonzero(changes.any(axis=0)):
            lanes[at].add(time_s[changes[:, at]], ranks[changes[:, at], at])

    def plot(self, sources: Collection[str], start_s: float, end_s: float) -> Plot:
        """Sensors come before assumptions, as in the registry."""
        lanes = []
        assumed = {e.source.name for e in registry.entries() if e.source.kind == ASSUMPTION}
        for name, changes in self._lanes.items():
            if name in _OWN_LANES or name in sources:
                time_s, rank = changes.columns()
                rank = np.where((rank == _SILENT) & (name in assumed), _IDLE, rank)
                lanes.append(Lane(name, np.r_[start_s, time_s, end_s], np.r_[_ALIGNING, rank]))
        states = [(_WORDS.get(name, name), _COLOURS.get(name, "sky")) for name in STATES]
        return Plot("Modes and sources", TIME, kind="timeline", lanes=lanes, states=states)

    def incidents(self, end_s: float) -> list[Incident]:
        """The spans that a reader should look at first, in order of time."""
        grave = {SENSOR: ("distrusted", "silent"), ASSUMPTION: ("distrusted",)}
        watched = {e.source.name: grave.get(e.source.kind, ()) for e in registry.entries()}
        found = []
        for name, states in (watched | {"Position": ("lost", "aligning")}).items():
            time_s, rank = self._lanes[name].columns()
            is_new = np.diff(rank, prepend=-1) != 0
            starts_s = time_s[is_new].tolist()
            for start_s, stop_s, state in zip(starts_s, [*starts_s[1:], end_s], rank[is_new]):
                if STATES[int(state)] in states and stop_s > start_s:
                    found.append(Incident(start_s, stop_s, name, STATES[int(state)]))
        return sorted(found)

"""Every change of mode. docs/architecture.md draws this table."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node.aids.control_status import MODES, ControlStatus, SourceStatus

# What can happen
(
    MEASURED,  # a sensor of position was believed
    JUMPED_BLIND,  # the solution jumped to one, and its velocity is in doubt
    VELOCITY_FOUND,  # by the positions that followed, or by a sensor of speed
    UNHEARD,  # no position has been believed for a few seconds
    PLACED,  # by the user
    GAVE_UP,  # the position's sigma passed its limit
    SOUGHT,  # positions are coming, and the heading is arbitrary or very unsure
    FOUND,
    ABANDONED,  # the positions stopped before it was found
    DISPROVED,  # it was reset to a position that no smaller error explains
    STOPPED,
    MOVED,
    AGREED,  # a source's measurement was believed
    DISAGREED,  # it was rejected, or the source is excluded
    PERSISTED,  # it has disagreed for seconds
    FELL_SILENT,
) = _HAPPENINGS = range(16)

TRANSITIONS = (
    # In these modes, this leads to that one.
    ("unknown coasting lost", MEASURED, "tracked"),
    ("unknown tracked coasting lost", JUMPED_BLIND, "acquiring"),
    ("acquiring", VELOCITY_FOUND, "tracked"),
    ("lost", VELOCITY_FOUND, "coasting"),
    ("acquiring tracked", UNHEARD, "coasting"),
    ("unknown lost", PLACED, "coasting"),
    ("unknown acquiring tracked coasting", GAVE_UP, "lost"),
    #
    ("arbitrary known", SOUGHT, "searching"),
    ("arbitrary searching", FOUND, "known"),
    ("searching", ABANDONED, "arbitrary"),
    ("known", DISPROVED, "arbitrary"),
    #
    ("moving", STOPPED, "at_rest"),
    ("at_rest", MOVED, "moving"),
    ("at_rest", JUMPED_BLIND, "moving"),
    #
    ("waiting doubted distrusted silent", AGREED, "trusted"),
    ("waiting trusted silent", DISAGREED, "doubted"),
    ("doubted", PERSISTED, "distrusted"),
    ("trusted doubted distrusted", FELL_SILENT, "silent"),
)

_NEXT = np.tile(np.arange(len(MODES)), (len(_HAPPENINGS), 1))
for _before, _happening, _after in TRANSITIONS:
    _NEXT[_happening, [MODES.index(name) for name in _before.split()]] = MODES.index(_after)


@kernel
def happen(control: ControlStatus, happening: int) -> None:
    control["position"] = _NEXT[happening, control["position"]]
    control["heading"] = _NEXT[happening, control["heading"]]
    control["motion"] = _NEXT[happening, control["motion"]]


@kernel
def happen_to(status: SourceStatus, happening: int) -> None:
    status["mode"] = _NEXT[happening, status["mode"]]

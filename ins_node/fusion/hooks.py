"""The kernels of the registered aids, called by a source's number.

Compiled code cannot hold a list of functions with different argument types. So each of these is
written out as a chain of ifs when the module is imported, as dataclasses writes `__init__`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.aids import registry
from ins_node.aids.contract import Event, Inflation, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    BODY_VELOCITY,
    HEADING,
    POSE,
    POSITION,
    REST,
    SENSOR,
)
from ins_node.aids.registry import Entry
from ins_node.filter.update import add_state
from ins_node.fusion.hypothesis import Hypothesis

_SOURCES = [entry.source for entry in registry.entries()]
_FOLLOWS = [source.follows for source in _SOURCES]
_SHARED = 'h["estimator"], h["control"]'

# By a source's number
KINDS = tuple(source.kind for source in _SOURCES)
# The roles that they begin with. Kernels ask a source's status for the one that it has now.
ROLES = tuple(POSITION if source.role == POSE else source.role for source in _SOURCES)
FRAMED = tuple(source.place_frame is not None for source in _SOURCES)
FED = tuple(source.input is not None for source in _SOURCES)
BENDS = tuple(source.bends for source in _SOURCES)
FROZEN_AT = tuple(source.frozen_at for source in _SOURCES)
GATES = tuple(float(source.gate) for source in _SOURCES)
LASTING_ROWS = tuple(len(s.lasting.times_s) if s.lasting else 0 for s in _SOURCES)
LASTING_SHARES = tuple(float(s.lasting.share) if s.lasting else 0.0 for s in _SOURCES)
SMOOTHED = tuple(bool(s.lasting and s.lasting.smoothed) for s in _SOURCES)
# Whose noise is estimated, and the least share of its variance that then remains. It is less where
# a lasting error covers the rest. Neither an assumption nor a smoothed reading shows its error.
NOISY = tuple(bool(s.noise_parameter) or (s.kind == SENSOR and s.role != HEADING) for s in _SOURCES)
LEAST_NOISE = tuple(
    0.01 if share else 0.1 if kind == SENSOR and not smoothed else 1.0
    for kind, share, smoothed in zip(KINDS, LASTING_SHARES, SMOOTHED)
)
FOLLOWERS = tuple(_FOLLOWS.index(s.name) if s.name in _FOLLOWS else -1 for s in _SOURCES)
# What follows a sensor is excluded with it, and so is a sensor of speed with its constraint.
_PAIRS = [(f, n) for n, f in enumerate(FOLLOWERS) if f >= 0 and KINDS[n] == SENSOR]
_PAIRS += [(n, f) for f, n in _PAIRS if ROLES[n] == ROLES[f] == BODY_VELOCITY]
PARTNERS = tuple(dict(_PAIRS).get(n, n) for n in range(len(_SOURCES)))
HEADINGS = tuple(registry.heading_sources().index(s.heading_source or "none") for s in _SOURCES)
# The assumptions that act by themselves at each epoch. Rest is first, since others ask for it.
AT_EPOCH = tuple(
    number
    for number, source, _ in sorted(registry.entries(), key=lambda e: e.source.role != REST)
    if source.kind == ASSUMPTION and (source.prepare or not source.follows)
)

# The error states of each source's aid, one source after another
_STATES = [entry.module.error_states for entry in registry.entries()]
_FIGURES = np.array(
    [
        (s.sigma, s.variance_per_s, s.rare_sigma, s.needs_reference, sum(1 << i for i in s.slots))
        for own in _STATES
        for s in own
    ]
)
_FIRST_FIGURES = np.cumsum([0, *map(len, _STATES)])

_names: dict[str, Any] = {"__name__": __name__}


def _named(function: Callable[..., Any]) -> str:
    name = f"{function.__name__}_{len(_names)}"
    _names[name] = function
    return name


def _written(name: str, arguments: str, lines: Iterable[str], result: str = "None") -> Any:
    name = f"{name}_{len(_names)}"  # compiled names must differ
    body = "".join(f"    {line}\n" for line in [*lines, f"return {result}"])
    exec(compile(f"def {name}({arguments}):\n{body}", f"<{name}>", "exec"), _names)
    return kernel(_names[name])


def _memory(name: str) -> str:
    return f'h["aids"]["{name}"]'


def _chain(chosen: Callable[[Source[Any]], Any]) -> Iterator[str]:
    """A branch that calls each kernel chosen, with the memory of the source's aid.

    Several aids of one kind share a branch, which compiles quicker.
    """
    branches: dict[Any, list[Entry]] = {}
    for entry in registry.entries():
        if hook := chosen(entry.source):
            branches.setdefault(hook, []).append(entry)
    for number, (hook, entries) in enumerate(branches.items()):
        *others, last = entries
        states = [f"{_memory(e.module.name)} if source == {e.number} else " for e in others]
        yield f"if {' or '.join(f'source == {entry.number}' for entry in entries)}:"
        yield f"    state_{number} = {''.join(states)}{_memory(last.module.name)}"
        yield f"    return {_named(hook)}({_SHARED}, state_{number}, event)"


@kernel
def _add_states(hypothesis: Hypothesis, source: int, places: Array) -> int:
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    first = int(estimator["size"])
    for figures in _FIGURES[_FIRST_FIGURES[source] : _FIRST_FIGURES[source + 1]]:
        at = estimator["size"]
        memory["considered"][at], memory["slots"][at] = int(figures[3]), int(figures[4])
        for slot in range(len(places)):
            if int(figures[4]) >> slot & 1:
                places[slot] = at
        add_state(estimator, figures[0], figures[1], figures[2])
    return first


# Error states join the filter when their aid is first used.
join: Callable[[Hypothesis, int], None] = _written(
    "join",
    "h, source",
    (
        f'if source == {number} and {_memory(module.name)}["at"] == 0: '
        f'{_memory(module.name)}["at"] = {_named(_add_states)}'
        f'(h, source, {_memory(module.name)}["places"])'
        for number, _, module in registry.entries()
        if module.error_states
    ),
)
observe: Callable[[Hypothesis, int, Event], None] = _written(
    "observe", "h, source, event", _chain(lambda source: source.observe)
)
place_frame: Callable[[Hypothesis, int, Event], int] = _written(
    "place_frame", "h, source, event", _chain(lambda source: source.place_frame), "0"
)
prepare: Callable[[Hypothesis, int, Event], bool] = _written(
    "prepare", "h, source, event", _chain(lambda source: source.prepare), "True"
)
watch: Callable[[Hypothesis, Vec3, Vec3], None] = _written(
    "watch",
    "h, gyro, accel",
    (f"{_named(m.watch)}({_memory(m.name)}, gyro, accel)" for m in registry.modules() if m.watch),
)
inflate: Callable[[Hypothesis, Inflation], None] = _written(
    "inflate",
    "h, inflation",
    (
        f"{_named(module.inflate)}({_SHARED}, {_memory(module.name)}, inflation)"
        for module in registry.modules()
        if module.inflate
    ),
)

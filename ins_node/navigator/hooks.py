"""The kernels of the registered aids, called by a source's number.

Compiled code cannot hold a list of functions with different argument types. So each of these is
written out as a chain of ifs when the module is imported, as dataclasses writes `__init__`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids import registry
from ins_node.aids.contract import Doubt, Event
from ins_node.aids.registry import Entry
from ins_node.aids.situation import ASSUMPTION, BODY_VELOCITY, REST
from ins_node.inertial.update import add_state
from ins_node.navigator.hypothesis import Hypothesis

_SOURCES = [entry.source for entry in registry.entries()]
_FOLLOWS = [source.follows for source in _SOURCES]
_SHARED = 'h["estimator"], h["situation"]'

# By a source's number
KINDS = tuple(source.kind for source in _SOURCES)
ROLES = tuple(source.role for source in _SOURCES)
GATES = tuple(float(source.gate) for source in _SOURCES)
FOLLOWERS = tuple(_FOLLOWS.index(s.name) if s.name in _FOLLOWS else -1 for s in _SOURCES)
# A sensor of velocity in the body and the assumption that follows it stand and fall together.
_PAIRS = [
    (n, f) for n, f in enumerate(FOLLOWERS) if f >= 0 and ROLES[n] == ROLES[f] == BODY_VELOCITY
]
PARTNERS = tuple(dict(_PAIRS + [(f, n) for n, f in _PAIRS]).get(n, n) for n in range(len(_SOURCES)))
HEADINGS = tuple(registry.heading_sources().index(s.heading_source or "none") for s in _SOURCES)
# The assumptions that act by themselves at each epoch. Rest is first, since others ask for it.
AT_EPOCH = tuple(
    number
    for number, source, _ in sorted(registry.entries(), key=lambda e: e.source.role != REST)
    if source.kind == ASSUMPTION and (source.prepare or not source.follows)
)

_names: dict[str, Any] = {"__name__": __name__, "add_state": add_state}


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


def _observing(entry: Entry) -> Iterator[str]:
    memory = _memory(entry.module.name)
    yield f"if source == {entry.number}:"
    if entry.module.error_states:  # they join the filter at their first use
        yield f'    if {memory}["at"] == 0:'
        yield f'        {memory}["at"] = h["estimator"]["size"]'
        for state in entry.module.error_states:
            figures = tuple(map(float, (state.sigma, state.variance_per_s, state.rare_sigma)))
            yield f'        add_state(h["estimator"], {str(figures)[1:-1]})'
    yield f"    {_named(entry.source.observe)}({_SHARED}, {memory}, event)"


def observer(*roles: int) -> Callable[[Hypothesis, int, Event], None]:
    """Fills the rows. Naming roles leaves out the other sources, and so compiles quicker."""
    entries = [entry for entry in registry.entries() if entry.source.role in roles or not roles]
    lines = [line for entry in entries for line in _observing(entry)]
    return _written("observe", "h, source, event", lines)  # type: ignore[no-any-return]


prepare: Callable[[Hypothesis, int, Event], bool] = _written(
    "prepare",
    "h, source, event",
    (
        f"if source == {number}: return {_named(hook)}({_SHARED}, {_memory(module.name)}, event)"
        for number, source, module in registry.entries()
        if (hook := source.prepare)
    ),
    "True",
)
watch: Callable[[Hypothesis, Vec3, Vec3], None] = _written(
    "watch",
    "h, gyro, accel",
    (f"{_named(m.watch)}({_memory(m.name)}, gyro, accel)" for m in registry.modules() if m.watch),
)
add_doubts: Callable[[Hypothesis, Doubt], None] = _written(
    "add_doubts",
    "h, doubt",
    (
        f"{_named(module.doubt)}({_SHARED}, {_memory(module.name)}, doubt)"
        for module in registry.modules()
        if module.doubt
    ),
)

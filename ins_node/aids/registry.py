"""The list of aids. Topics, flags, parameters, the filter's layout and reports follow from it."""

from __future__ import annotations

import logging
from collections.abc import Collection
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from ins_node.aids import plugins
from ins_node.aids.contract import Input, Module, Source
from ins_node.aids.control_status import ASSUMPTION, HEADING_SOURCES, POSE, POSITION
from ins_node.aids.several import with_further
from ins_node.errors import InsError
from ins_node.intake.measurements import Aid

_MODULES: list[Module[Any, Any]] = []


class _Loading:
    plugins = False


class Entry(NamedTuple):
    """A source, with its number in the filter and the aid that it belongs to."""

    number: int
    source: Source[Any]
    module: Module[Any, Any]


def register(file: str) -> None:
    """Add the aid that an importable file declares as MODULE."""
    if modules.cache_info().currsize:
        raise InsError(f"Register {file} before importing Config or Navigator, which it shapes.")
    _MODULES.extend(with_further(import_module(file).MODULE))


def _register_plugins() -> list[str]:
    """Returns why some are left out."""
    _Loading.plugins = True
    found, problems = plugins.discover(_MODULES)
    _Loading.plugins = False
    _MODULES.extend(found)
    for problem in problems:
        logging.getLogger("ins_node").warning(problem)
    return problems


@cache
def modules() -> tuple[Module[Any, Any], ...]:
    if _Loading.plugins:
        raise InsError(plugins.TOO_EARLY)
    return tuple(_MODULES)


@cache
def entries() -> tuple[Entry, ...]:
    """Measurements with one stamp are fused in this order. Assumptions come last."""
    pairs = [(source, module) for module in modules() for source in module.sources]
    pairs.sort(key=lambda pair: pair[0].kind == ASSUMPTION)
    return tuple(Entry(number, *pair) for number, pair in enumerate(pairs))


def is_further(parameter: str) -> bool:
    """Whether it belongs to a further aid of some kind, and so repeats one of the first's."""
    return any(m.number > 1 and parameter.startswith(f"{m.name}.") for m in modules())


def having(role: int, kind: int) -> list[Entry]:
    return [each for each in entries() if (each.source.role, each.source.kind) == (role, kind)]


@cache
def inputs() -> dict[str, Input[Any, Any]]:
    return {given.key: given for each in entries() if (given := each.source.input)}


@cache
def fed() -> dict[tuple[type, int], tuple[Entry, Input[Any, Any]]]:
    """The sources that have an input, by the type and the number of their measurements."""
    return {(i.measurement, i.number): (each, i) for each in entries() if (i := each.source.input)}


def switches(named: Collection[str]) -> dict[str, bool]:
    """The parameters that naming a file or a topic for these inputs implies."""
    return {given.switch: True for key, given in inputs().items() if given.switch and key in named}


def entry_of(measurement: Aid) -> tuple[Entry, Input[Any, Any]]:
    try:
        return fed()[type(measurement), measurement.number]
    except KeyError:
        kind = type(measurement).__name__
        raise InsError(f"There is no source number {measurement.number!r} of {kind}.") from None


@cache
def heading_sources() -> tuple[str, ...]:
    named = (each.source.heading_source for each in entries() if each.source.heading_source)
    return tuple(dict.fromkeys([*HEADING_SOURCES, *named]))


def labels(*roles: int) -> str:
    """What users call the sensors and orders with these roles, as `a, b or c`."""
    roles += (POSE,) if POSITION in roles else ()
    sources = (each.source for each in entries() if each.source.kind != ASSUMPTION)
    *others, last = dict.fromkeys(each.label for each in sources if each.role in roles)
    return f"{', '.join(others)} or {last}" if others else last


register("ins_node.aids.gnss")
register("ins_node.aids.wheels")
register("ins_node.aids.magnetometer")
register("ins_node.aids.barometer")
register("ins_node.aids.initial_pose")
register("ins_node.aids.heading")
register("ins_node.aids.poses")
register("ins_node.aids.body_velocity")
register("ins_node.aids.relative_odometry")
register("ins_node.aids.depth")
register("ins_node.aids.ranges")
register("ins_node.aids.zupt")
register("ins_node.aids.wheel_turn")
register("ins_node.aids.steady_height")
register("ins_node.aids.alike_gyros")
register("ins_node.aids.gravity")
register("ins_node.aids.surface")
register("ins_node.aids.stance")
PLUGIN_PROBLEMS = _register_plugins()

"""Aids that other packages declare under the entry point group `ins_node.aids`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ins_node._compiled import depend_on
from ins_node.aids.contract import AidState, Module
from ins_node.aids.several import with_further
from ins_node.config.schema import walk
from ins_node.errors import InsError

GROUP = "ins_node.aids"
TOO_EARLY = "it must not import Config or Navigator, which the aids shape"
_CIRCULAR = re.compile(r"initialized module 'ins_node|name '(Config|Navigator)' from 'ins_node'")
_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z][a-z0-9]*)*")  # `_2` is for further sources
# What the layers above have taken, which cannot be imported from here. A test keeps it complete.
_OURS = {
    "name": "initial imu alignment mechanization hold_altitude vehicle aiding frames publish "
    "executor raw_messages managed parameters from_parameters sensor alignment_duration_s "
    "gyro_delay_sigma_s seeks_north turns_for_north position_limits_m use_sim_time "
    "qos_overrides datum memory require",
    "input": "imu path topics aids columns config",
    "flag": "--help --columns --config --set --out --overwrite --export --no-report --rate "
    "--smooth --jobs --clock --wait --start --end --imu-topic --ros-args",
    "topic": "imu/data_raw tf tf_static clock diagnostics ins",
}


def claims(module: Module[Any, Any]) -> Iterator[tuple[str, str]]:
    """The names that it needs for itself, each after what it is."""
    yield "name", module.name
    yield from (("estimate", state.name) for state in module.error_states if state.name)
    for source in module.sources:
        yield "source", source.name
        if given := source.input:
            topic, kind = given.topic.strip("/"), given.measurement
            yield "input", given.key
            yield "topic", "ins" if topic.startswith("ins/") else topic
            yield "flag", f"--{given.key.replace('_', '-')}-topic"
            if given.table:
                yield from (("flag", f"--{given.table.flag}{end}") for end in ("", "-columns"))
            if given.number == 1:
                yield "measurement", f"{kind.__module__}.{kind.__qualname__}"


def owners_of(own: Sequence[Module[Any, Any]]) -> dict[tuple[str, str], str]:
    taken = [(what, name) for what, names in _OURS.items() for name in names.split()]
    return dict.fromkeys([*taken, *(each for module in own for each in claims(module))], "ins_node")


def _checked(point: EntryPoint) -> Module[Any, Any]:
    module = point.load() if point.attr else getattr(point.load(), "MODULE", None)
    if not isinstance(module, Module):
        raise InsError(f"{point.value} has no MODULE that is an ins_node.aids.api.Module")
    keys = [source.input.key for source in module.sources if source.input]
    for name in (module.name, *(source.name for source in module.sources), *keys):
        if not _NAME.fullmatch(name):
            raise InsError(f"the name {name!r} is not of lower-case words joined by underscores")
    if not AidState.__annotations__.keys() <= module.state.__annotations__.keys():
        raise InsError("its state is not derived from AidState")
    try:
        list(walk(module.parameters()) if module.parameters else ())
    except TypeError:
        raise InsError("its parameters are not a dataclass of api.number and its like") from None
    return module


def _files(point: EntryPoint) -> Iterator[Path]:
    """Those that were installed, and those beside its module, which an editable one omits."""
    yield from (Path(str(file.locate())) for file in (point.dist and point.dist.files) or ())
    top = import_module(point.module.partition(".")[0])
    yield from [Path(top.__file__)] if top.__file__ else []
    for folder in getattr(top, "__path__", ()):
        yield from Path(folder).rglob("*")


def _cause(error: Exception) -> str:
    if isinstance(error, InsError):
        return str(error)
    if _CIRCULAR.search(str(error)):
        return TOO_EARLY
    return f"{type(error).__name__}: {error}".rstrip(".")


def discover(own: Sequence[Module[Any, Any]]) -> tuple[list[Module[Any, Any]], list[str]]:
    """The sound ones, and why each other is left out: one must not stop a robot that needs none."""
    found, problems, owners = [], [], owners_of(own)
    for point in sorted(entry_points(group=GROUP), key=lambda each: (each.name, each.value)):
        package = f"the package {point.dist.name if point.dist else point.module}"
        claimed: dict[tuple[str, str], str] = {}
        try:
            modules = with_further(_checked(point))
            for what, name in (each for module in modules for each in claims(module)):
                if owner := owners.get((what, name)) or claimed.get((what, name)):
                    raise InsError(f"the {what} {name!r} is taken by {owner}")
                claimed[what, name] = package
        except Exception as error:  # other people's code, which fails in many ways
            problems.append(f"The aid {point.name!r} of {package} is not used: {_cause(error)}.")
        else:
            found += modules
            owners |= claimed
            depend_on(point.value, partial(_files, point))
    return found, problems

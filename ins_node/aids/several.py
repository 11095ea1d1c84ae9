"""Further sources of one kind: the same aid again, with a number on each of its names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ins_node.aids.contract import Finding, Input, Module, Source


def with_further(module: Module[Any, Any]) -> list[Module[Any, Any]]:
    return [module, *(numbered(module, n) for n in range(2, module.most + 1))]


def numbered(module: Module[Any, Any], number: int) -> Module[Any, Any]:
    """`poses` gives `poses_2`, with the topic `pose_2` and the flag `--poses-2`."""
    name = f"{module.name}_{number}"

    def renamed(text: str) -> str:
        """The names of its parameters, sources, states and causes all begin with the aid's."""
        return re.sub(rf"\b{module.name}(?=[._][a-z])|^{module.name}$", name, text)

    def findings(*arguments: Any) -> Iterator[Finding]:
        for cause, message, active in module.findings(*arguments) if module.findings else ():
            yield Finding(renamed(cause), f"{name}: {renamed(message)}", active)

    def estimates(*arguments: Any) -> dict[str, tuple[float, float]]:
        found = module.estimates(*arguments) if module.estimates else {}
        return {renamed(key): value for key, value in found.items()}

    def source(first: Source[Any]) -> Source[Any]:
        texts = ("name", "follows", "advice", "noise_parameter")
        changes: dict[str, Any] = {field: renamed(getattr(first, field)) for field in texts}
        if first.lasting:
            changes["lasting"] = first.lasting._replace(parameter=renamed(first.lasting.parameter))
        return replace(first, input=first.input and _input(first.input, number, renamed), **changes)

    left_out = tuple(each.name for each in module.sources if not each.repeats)
    return replace(
        module,
        name=name,
        number=number,
        sources=[source(each) for each in module.sources if each.repeats],
        error_states=[
            each._replace(name=renamed(each.name), parameter=renamed(each.parameter))
            for each in module.error_states
            if not each.name.startswith(left_out)
        ],
        findings=findings,
        estimates=estimates,
    )


def _input(first: Input[Any, Any], number: int, renamed: Callable[[str], str]) -> Input[Any, Any]:
    def marking(make: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: replace(make(*arguments), number=number)

    def barred(*arguments: Any) -> str | None:
        because = first.barred(*arguments) if first.barred else None
        return because and renamed(because)

    table = first.table
    return replace(
        first,
        key=f"{first.key}_{number}",
        topic=f"{first.topic}_{number}",
        number=number,
        by_name=True,
        barred=barred,
        from_message=marking(first.from_message),
        other_types=[replace(o, from_message=marking(o.from_message)) for o in first.other_types],
        table=table
        and replace(table, flag=f"{table.flag}-{number}", convert=marking(table.convert)),
        switch=renamed(first.switch),
        delay_parameter=renamed(first.delay_parameter),
    )

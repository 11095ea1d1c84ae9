"""Rewrites the tables in docs/parameters.md from the schema: python -m tools.parameter_table"""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ins_node.aids import registry
from ins_node.config import schema
from ins_node.config.parameters import Config
from ins_node.config.presets import ALIGNMENT_DURATION_S, POSITION_LIMITS_M
from ins_node.inertial.sensor import GRADES, SensorModel

_MARK = "<!-- From here on, written by `python -m tools.parameter_table`. -->\n"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "unset" if value is None else str(value).lower()


def _row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |\n"


def table() -> str:
    text = (
        "\n## All parameters\n\n"
        + _row("Name", "Default", "Values", "Meaning")
        + _row(*["---"] * 4)
    )
    for name, parameter, value in schema.walk(Config()):
        if registry.is_further(name):
            continue
        allowed = parameter.allowed.removeprefix("a number from ").removeprefix("one of ")
        text += _row(f"`{name}`", _text(value), allowed, parameter.description)
    further = ", ".join(f"`{m.name}`" for m in registry.modules() if m.number > 1)
    text += f"\nThe groups {further} repeat those without a number.\n"
    text += "\n## Grades\n\nOne sigma per axis, in the units above.\n\n"
    text += _row("", *GRADES) + _row(*["---"] * (len(GRADES) + 1))
    for field in dataclasses.fields(SensorModel):
        figures = (_text(getattr(sensor, field.name)) for sensor in GRADES.values())
        text += _row(f"`imu.{field.name}`", *figures)
    text += _row("`alignment.duration`", *map(_text, ALIGNMENT_DURATION_S.values()))
    for at, when in enumerate(("the IMU alone", "once a position or a speed has been seen")):
        limits = (_text(pair[at]) for pair in POSITION_LIMITS_M.values())
        text += _row(f"`aiding.position_limit`, {when}", *limits)
    return text


if __name__ == "__main__":
    page = Path(__file__).parent.parent / "docs/parameters.md"
    page.write_text(page.read_text().partition(_MARK)[0] + _MARK + table())

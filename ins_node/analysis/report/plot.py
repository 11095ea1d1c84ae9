"""A plot as data. plots.js draws it in the page, at whatever zoom the reader chooses."""

from __future__ import annotations

import base64
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass
from typing import Literal

import numpy as np

from ins_node._types import Array

TIME = "time"  # as a plot's `x`: the axis that all such plots share
XYZ = "red", "green", "blue"  # colours are classes of the style sheet
BAND_SIGMAS = 2.0
_LARGEST = 1e30  # fits single precision
_JOINED_PARTS = 60  # of the width: a space of over one part is a gap, and not the work of thinning


@dataclass(frozen=True)
class Series:
    """A NaN lifts the pen."""

    kind: Literal["line", "wide", "faint", "dots", "marks", "ring", "band", "area", "floor"]
    colour: str
    x: Array
    y: Array
    label: str = ""
    _: KW_ONLY
    half: Array | None = None  # of a band's width
    time: Array | None = None  # of each point of a track
    scales: bool = True  # the axes make room for it


@dataclass(frozen=True)
class Lane:
    """One row of the timeline. Each state lasts until the next, and indexes the plot's `states`."""

    label: str
    x: Array
    state: Array


@dataclass(frozen=True)
class Plot:
    title: str
    x: str  # TIME, or the label of an axis of its own
    series: list[Series] = field(default_factory=list)
    _: KW_ONLY
    kind: Literal["chart", "track", "timeline"] = "chart"
    log: str = ""  # the axes that are logarithmic: x, y or xy
    y_range: tuple[float, float] | None = None  # until the reader zooms
    limit: float | None = None  # a level to draw, and to keep in view
    wraps_from: float | None = None  # labels are angles, from here to a turn more
    lanes: list[Lane] = field(default_factory=list)
    states: list[tuple[str, str]] = field(default_factory=list)  # name and colour, mildest first


def dots(x: Array, y: Array, colour: str, label: str = "") -> list[Series]:
    """Close neighbours are joined: thinning leaves only extremes, which look like two clusters."""
    apart = np.flatnonzero(np.diff(x) > (x[-1] - x[0]) / _JOINED_PARTS) + 1
    x, y = np.insert([x, y], apart, np.nan, axis=1)
    return [Series("faint", colour, x, y), Series("dots", colour, x, y, label)]


class Packer:
    """Turns plots into JSON's types. An array becomes a number in `arrays`, and is stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, int] = {}  # as base64 of single precision

    def pack(self, value: object) -> object:
        if isinstance(value, np.ndarray):
            finite = np.where(np.isfinite(value), np.clip(value, -_LARGEST, _LARGEST), np.nan)
            text = base64.b64encode(finite.astype("<f4").tobytes()).decode()
            return {"array": self.arrays.setdefault(text, len(self.arrays))}
        if is_dataclass(value):
            return {each.name: self.pack(getattr(value, each.name)) for each in fields(value)}
        return [self.pack(each) for each in value] if isinstance(value, list | tuple) else value

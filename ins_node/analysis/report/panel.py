"""One small plot. Each is a picture of its own, so that the page can reflow them."""

from __future__ import annotations

import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ins_node._types import Array
from ins_node.analysis.plotting import BLUE

_WIDTH_IN, _HEIGHT_IN = 4.6, 2.2  # small enough for several to stand side by side
# Room for the ticks' numbers, the label and the title, in the fonts of `plotting.style`.
_LEFT_IN, _RIGHT_IN, _BELOW_IN, _ABOVE_IN = 0.68, 0.16, 0.42, 0.26
_LABEL_BELOW_IN = 0.25  # just under the ticks' numbers
_MOST_TICK_STEPS = 5  # more would crowd so small a panel
_JOINED_PARTS = 60  # of the width: a space of over one part is a gap, and not the work of thinning


class Panel(NamedTuple):
    title: str
    svg: bytes


def new_axes(title: str, x_label: str, height_in: float = _HEIGHT_IN) -> Any:
    """Margins are fixed, since automatic layout draws everything twice."""
    figure = Figure(figsize=(_WIDTH_IN, height_in))
    width, height = _WIDTH_IN - _LEFT_IN - _RIGHT_IN, height_in - _BELOW_IN - _ABOVE_IN
    axes = figure.add_axes(
        (_LEFT_IN / _WIDTH_IN, _BELOW_IN / height_in, width / _WIDTH_IN, height / height_in)
    )
    axes.set_title(title)
    axes.set_xlabel(x_label)
    axes.xaxis.set_label_coords(0.5, -_LABEL_BELOW_IN / height)
    axes.locator_params(nbins=_MOST_TICK_STEPS)
    return axes


def dots(axes: Any, x: Array, y: Array, colour: str = BLUE, label: str = "") -> None:
    """Close neighbours are joined: thinning leaves only extremes, which look like two clusters."""
    apart = np.flatnonzero(np.diff(x) > (x[-1] - x[0]) / _JOINED_PARTS) + 1
    axes.plot(*np.insert([x, y], apart, np.nan, axis=1), color=colour, alpha=0.3)
    axes.plot(x, y, ".", color=colour, markersize=2, label=label)


def finished(axes: Any) -> Panel:
    svg = io.BytesIO()
    axes.figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return Panel(axes.get_title("left"), svg.getvalue())

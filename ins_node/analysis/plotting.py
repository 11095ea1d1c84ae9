"""What the plots of the report and of `ins compare` share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8f98"
XYZ = RED, GREEN, BLUE
# A logarithmic axis, in ratios:
_LEAST_SPAN = 12.0  # over a decade, so that it always shows several ticks
_LEAST_PAD = 1.3  # keeps the extremes clear of the frame
_FINE_SPAN = 40  # data that span less may cross only one or two decades, so 2 and 5 get ticks too
_MOST_TICKS = 7  # as many labels as fit along a small panel
_STYLE: Any = {
    "text.usetex": False,
    "svg.fonttype": "none",  # text stays text: smaller and quicker than outlines
    "svg.hashsalt": "ins_node",  # the same input gives the same file
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # placing it automatically takes a third of the drawing time
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 8),
    "grid.color": "#e8eaed",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 0.9,
}


@contextmanager
def style() -> Iterator[None]:
    """Build and save figures inside this. The caller's own settings come back afterwards."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Glyph|Matplotlib currently does not support)")
        yield


def literal(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")


def legend_above(axes: Any) -> None:
    """On the title's line, where it hides no data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=5, borderaxespad=0, borderpad=0.2)


def log_scale(axes: Any, axis: str, least: float, greatest: float) -> None:
    """Plain numbers and no minor ticks, which are slow to draw. It spans over a decade."""
    pad = max(_LEAST_PAD, (_LEAST_SPAN * least / greatest) ** 0.5)
    axes.set(**{f"{axis}scale": "log", f"{axis}lim": (least / pad, greatest * pad)})
    ticks = getattr(axes, f"{axis}axis")
    within_decade = (1.0, 2.0, 5.0) if greatest < _FINE_SPAN * least else (1.0,)
    ticks.set_major_locator(LogLocator(subs=within_decade, numticks=_MOST_TICKS))
    ticks.set_minor_locator(NullLocator())
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

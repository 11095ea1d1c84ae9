"""The readings before and after a calibration, and the strength that is left."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ins_node.aids.magnetometer_input import MICROTESLA
from ins_node.analysis import plotting
from ins_node.analysis.calibration.fit import Fit


def write_plot(path: Path, fit: Fit, title: str) -> None:
    raw, corrected = fit.raw() / MICROTESLA, fit.corrected() / MICROTESLA
    radius, angle = fit.radius / MICROTESLA, np.linspace(0, 2 * np.pi, 200)
    names = ("along the plane", "across it") if fit.is_flat else ("x", "y", "z")
    views = [(0, 1)] if fit.is_flat else [(0, 1), (0, 2), (1, 2)]
    series = (
        (raw[fit.sound], plotting.GREEN, "as read"),
        (corrected[fit.sound], plotting.BLUE, "corrected"),
        (corrected[~fit.sound], plotting.GREY, "outliers"),
    )
    with plotting.style():
        figure = Figure(figsize=(10, 4.8 if fit.is_flat else 9), constrained_layout=True)
        figure.suptitle(plotting.literal(title), x=0.01, ha="left")
        *panels, last = np.ravel(figure.subplots(1 if fit.is_flat else 2, 2))
        for axes, (i, j) in zip(panels, views):
            for points, colour, label in series:
                axes.plot(points[:, i], points[:, j], ".", ms=2.5, color=colour, label=label)
            axes.plot(radius * np.cos(angle), radius * np.sin(angle), color="black", lw=0.6)
            axes.set(xlabel=f"{names[i]} (uT)", ylabel=f"{names[j]} (uT)")
            axes.set_aspect("equal", "datalim")
        plotting.legend_above(panels[0])
        order = np.arange(len(raw))
        for (points, colour, _), rows in zip(series, (fit.sound, fit.sound, ~fit.sound)):
            last.plot(order[rows], np.linalg.norm(points, axis=1), ".", ms=2.5, color=colour)
        last.axhline(radius, color="black", lw=0.6)
        last.set(xlabel="fitted readings, in order of time", ylabel="strength (uT)")
        figure.savefig(path, dpi=110)

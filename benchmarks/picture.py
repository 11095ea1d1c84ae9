"""Draws the README's picture: the car recording through ten GNSS outages."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import field_trials as trials
from benchmarks import reference


def main() -> None:
    if not reference.present():
        return
    score, fixes = reference.load("score"), trials.read_table("car/gnss.csv")
    rows, starts = trials.car_without_fixes({"vehicle": "wheeled"})
    columns = trials.as_columns(rows)
    since_s = columns["time"][:, None] - starts
    blind = ((since_s >= 0) & (since_s < score.OUTAGE)).any(axis=1)
    north, east, _ = rows["position_ned_m"].T

    figure = Figure(figsize=(10, 3.4), constrained_layout=True)
    track, error = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1, 1.5]})
    track.plot(east, north, label="with fixes")
    track.plot(np.where(blind, east, np.nan), north, linewidth=3, label="IMU alone, 15 s")
    track.set(xlabel="east, m", ylabel="north, m")
    track.set_aspect("equal", "datalim")
    track.legend()
    sigma_m = np.hypot(*rows["sigma_position_ned_m"][:, :2].T)
    error.fill_between(
        columns["time"] - starts[0] + 90, sigma_m, color="0.85", label="reported sigma"
    )
    error.plot(
        fixes["time"] - starts[0] + 90, score.horizontal_error(columns, fixes), label="error"
    )
    error.set(xlabel="time, s", ylabel="distance from the RTK fixes, m", ylim=(0, None))
    error.legend()
    figure.savefig(Path(__file__).parent.parent / "docs/images/car.png", dpi=100)

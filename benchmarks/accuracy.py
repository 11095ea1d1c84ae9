"""Algorithm error beside pyins. Each program gets truth made with its own model of gravity."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyins
from scipy.spatial.transform import Rotation

from benchmarks import peers, reference
from benchmarks.pure_inertial import Miss, final_miss, miss, readings

_MEASURES = {"coning": "attitude_deg", "sculling": "vertical_m"}


def _pyins_miss(scenario: Any, sampling: str) -> Miss:
    state = scenario.state
    integrator = pyins.strapdown.Integrator(
        peers.pyins_start(state.lla[0], state.vel[0], state.quat[0])
    )
    increments = peers.pyins_increments(scenario.t, *readings(scenario, sampling)[1:], sampling)
    end = np.array(integrator.integrate(increments).iloc[-1])
    lla = np.array([*np.radians(end[:2]), end[2]])
    return miss(lla, Rotation.from_euler("xyz", end[6:], degrees=True), state)


def main() -> None:
    if not reference.present():
        return
    truth = reference.load("truth")
    print(
        "| Scenario | Samples | ECEF | NED | runge_kutta | pyins | pyins / ECEF |\n"
        + "|---" * 7
        + "|"
    )
    for name in truth.SCENARIOS:
        ours = truth.generate(name)
        theirs = truth.generate(
            name, gravity=lambda lat, h: pyins.earth.gravity(np.degrees(lat), h)
        )
        measure = _MEASURES.get(name, "horizontal_m")
        for sampling in ("mean", "instant"):
            misses = [
                final_miss(ours.state, readings(ours, sampling), sampling=sampling, **options)
                for options in ({}, {"frame": "ned"}, {"scheme": "runge_kutta"})
            ]
            values = [getattr(each, measure) for each in (*misses, _pyins_miss(theirs, sampling))]
            cells = " | ".join(f"{value:.2g}" for value in values)
            ratio = f"{values[-1] / values[0]:.0f}" if values[0] else "-"
            print(f"| {name}, {measure} | {sampling} | {cells} | {ratio} |", flush=True)

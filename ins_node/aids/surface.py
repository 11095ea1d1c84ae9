"""A vessel floats: it heaves about the surface, whose own height only the tide changes."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Module,
    Setup,
    Source,
)
from ins_node.aids.situation import (
    ASSUMPTION,
    EPOCH_S,
    HEIGHT,
    Situation,
    held,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    dot,
    scale,
)
from ins_node.inertial import rows
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    point,
)

_UNKNOWN_M = 1e3  # of the surface's height, until the vessel's own has given it
_TIDE_M2_PER_S = 1e-3  # two metres in an hour, as a tide or a river gives
_LEAST_HEAVE_M = 0.3  # load and speed change the draught by this much
_WAVE_S = 2.0  # heave over its speed, in a swell of 12 s. Shorter waves heave less
_CREST_S = 5.0  # how long it stays on one side of the surface
_SEA_MEMORY_S = 60.0  # several waves
_GATE = 5.0  # sigmas


class State(AidState):
    afloat: bool
    first_m: float  # the height from which the error state counts
    placed_ns: int  # the latest jump of the solution that the surface has followed
    heave_m2_per_s2: float


def _configure(state: State, setup: Setup[None]) -> None:
    state["afloat"] = setup.vehicle == "marine"


@kernel
def _floats(estimator: Estimator, situation: Situation, state: State, _: Event) -> bool:
    return state["afloat"]


@kernel
def _observe(estimator: Estimator, situation: Situation, state: State, _: Event) -> None:
    r_e, v_e, lever_e = point(estimator, ZERO)
    up, at, covariance = scale(local_axes(estimator)[2], -1.0), state["at"], estimator["covariance"]
    state["heave_m2_per_s2"] += (dot(v_e, up) ** 2 - state["heave_m2_per_s2"]) * (
        EPOCH_S / _SEA_MEMORY_S
    )
    heave_m = math.hypot(_LEAST_HEAVE_M, _WAVE_S * math.sqrt(state["heave_m2_per_s2"]))
    above_m = wgs84.vertical(r_e)[1] - state["first_m"] - estimator["estimate"][at]
    # The surface is wherever a sensor has put the vessel: at the start, or after a lock.
    lifted = abs(above_m) > _GATE * heave_m and held(estimator, situation, HEIGHT, _CREST_S)
    if lifted or state["placed_ns"] != situation["placed_ns"]:
        state["placed_ns"] = situation["placed_ns"]
        state["first_m"], above_m = state["first_m"] + above_m, 0.0
        covariance[at, at] += _UNKNOWN_M**2
    sigma_m = heave_m * math.sqrt(_CREST_S / EPOCH_S)
    rows.position_row(estimator, 0, up, scale(up, above_m), lever_e, sigma_m)[at] = -1.0


_SOURCE = Source(
    "surface", ASSUMPTION, HEIGHT, prepare=_floats, observe=_observe, rows=1, gate=_GATE
)
MODULE: Module[State, None] = Module(
    "surface",
    State,
    [_SOURCE],
    configure=_configure,
    # It starts at zero, so it is never reported as revealed: it is no figure of the vehicle.
    error_states=[ErrorState("surface_m", 0.0, _TIDE_M2_PER_S)],
)

"""A vessel floats: it heaves about the surface, whose own height only the tide changes."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import AidState, Event, Module, Setup, Source
from ins_node.aids.control_status import ASSUMPTION, EPOCH_S, HEIGHT, ControlStatus, held
from ins_node.aids.error_states import ErrorState
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, point
from ins_node.geometry import wgs84
from ins_node.geometry.vector import AXES, ZERO, dot, scale
from ins_node.inertial import mechanization

_UNKNOWN_M = 1e3  # of the surface's height, until the vessel's own has given it
_TIDE_M2_PER_S = 1e-3  # two metres in an hour, as a tide or a river gives
_LEAST_HEAVE_M = 0.3  # load and speed change the draught by this much
_WAVE_S = 2.0  # heave over its speed, in a swell of 12 s. Shorter waves heave less
_CREST_S = 5.0  # how long it stays on one side of the surface
_SEA_MEMORY_S = 60.0  # several waves
_HEIGHT_HELD_S = 5.0  # several intervals of the slowest sensor
_GATE = 5.0  # sigmas


class State(AidState):
    afloat: bool
    first_m: float  # the height from which the error state counts
    put_ns: int  # when a sensor last moved the height, as far as the surface has followed
    heave_m2_per_s2: float


def _configure(state: State, setup: Setup[None]) -> None:
    state["afloat"] = setup.vehicle == "marine"


@kernel
def _floats(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    if state["afloat"]:
        v_e, down = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)[2]
        change = dot(v_e, down) ** 2 - state["heave_m2_per_s2"]
        state["heave_m2_per_s2"] += change * (EPOCH_S / _SEA_MEMORY_S)
    return state["afloat"] and not held(estimator, control, HEIGHT, _HEIGHT_HELD_S)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    r_e, _v_e, lever_e = point(estimator, ZERO)
    up, at = scale(local_axes(estimator)[2], -1.0), state["at"]
    above_m = wgs84.vertical(r_e)[1] - state["first_m"] - estimator["estimate"][at]
    # The surface is wherever the vessel was put: at the start, or by a sensor.
    put_ns = max(control["placed_ns"], control["held_ns"][HEIGHT])
    if state["put_ns"] != put_ns:
        state["put_ns"], state["first_m"], above_m = put_ns, state["first_m"] + above_m, 0.0
        rows.add_process_noise(estimator, at, AXES[0], _UNKNOWN_M**2)
    heave_m = math.hypot(_LEAST_HEAVE_M, _WAVE_S * math.sqrt(state["heave_m2_per_s2"]))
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

"""When nothing measures the height, it is taken to change no faster than a road's does.

The vertical channel is unstable, and would otherwise run away while the level position is held.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import AidState, Event, Module, Setup, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    EPOCH_S,
    HEIGHT,
    LOST,
    ControlStatus,
    held,
)
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, seconds_since, variance_along
from ins_node.geometry.vector import dot, norm, store, unrotate
from ins_node.inertial import mechanization, states

_WALK_M2_PER_S = 1.0  # stairs and lifts: ten metres in a few minutes
_HILLS_M2_PER_M = 0.1  # and hills: ten metres in a kilometre
_CLIMB_MEMORY_S = 30.0  # how long a climb goes on, and how long the IMU knows better than this
# Times the stated bias random walk. A cheap part then feigns 9 m/s, as shaken ones do.
_WORST_BIAS_WALK = 400.0


class State(AidState):
    afloat: bool
    lasting_mps: float  # the mean of the recent rate of descent


def _configure(state: State, setup: Setup[None]) -> None:
    state["afloat"] = setup.vehicle == "marine"


@kernel
def _unmeasured(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    if (
        state["afloat"]  # the surface, rest and `gravity` hold the height themselves
        or control["motion"] == AT_REST
        or control["position"] == LOST
        or held(estimator, control, HEIGHT, _CLIMB_MEMORY_S)
        or seconds_since(estimator, control["climb_ns"]) <= _CLIMB_MEMORY_S
    ):
        state["lasting_mps"] = 0.0
        return False
    _allow_for_bias(estimator, state)
    return True


@kernel
def _allow_for_bias(estimator: Estimator, state: State) -> None:
    """The longer a climb lasts, the likelier it is a bias, as far as this IMU could have one."""
    _, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    down, share = local_axes(estimator)[2], EPOCH_S / _CLIMB_MEMORY_S
    state["lasting_mps"] += share * (dot(v_e, down) - state["lasting_mps"])
    feigned = _WORST_BIAS_WALK**2 * estimator["noise"][states.ACCEL] * _CLIMB_MEMORY_S**3 / 3.0
    excess = state["lasting_mps"] ** 2 - variance_along(estimator, states.VELOCITY, down)
    variance = share * min(max(excess, 0.0), feigned)
    rows.add_process_noise(estimator, states.VELOCITY, down, variance)
    rows.add_process_noise(
        estimator, states.ACCEL, unrotate(q_ep, down), variance / _CLIMB_MEMORY_S**2
    )


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    v_e, down = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)[2]
    # A climb that the IMU is sure of is let through.
    sure = max(dot(v_e, down) ** 2 - 4.0 * variance_along(estimator, states.VELOCITY, down), 0.0)
    walk_m2_per_s = _WALK_M2_PER_S + _HILLS_M2_PER_M * norm(v_e) + 2.0 * _CLIMB_MEMORY_S * sure
    jacobian = rows.set_row(estimator, 0, dot(v_e, down), math.sqrt(walk_m2_per_s / EPOCH_S))
    store(jacobian, down, states.VELOCITY)


_SOURCE = Source(
    "steady_height", ASSUMPTION, HEIGHT, prepare=_unmeasured, observe=_observe, rows=1, gate=5.0
)
MODULE: Module[State, None] = Module("steady_height", State, [_SOURCE], configure=_configure)

"""When nothing measures the height, it is taken to change no faster than a road's does.

The vertical channel is unstable, and would otherwise run away while the level position is held.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import (
    AidState,
    Event,
    Module,
    Source,
)
from ins_node.aids.situation import (
    ASSUMPTION,
    AT_REST,
    EPOCH_S,
    HEIGHT,
    LOST,
    Situation,
    held,
)
from ins_node.geometry.vector import (
    dot,
    norm,
    store,
)
from ins_node.inertial import mechanization, rows, states
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    seconds_since,
    variance_along,
)

_WANDER_M2_PER_S = 1.0  # stairs and lifts: ten metres in a few minutes
_HILLS_M2_PER_M = 0.1  # and hills: ten metres in a kilometre
_CLIMB_MEMORY_S = 30.0  # how long a climb goes on


@kernel
def _unmeasured(estimator: Estimator, situation: Situation, state: AidState, _: Event) -> bool:
    if situation["motion"] == AT_REST or situation["position"] == LOST:
        return False  # those hold the height themselves
    measured = held(
        estimator, situation, HEIGHT, _CLIMB_MEMORY_S
    )  # over less, the IMU knows better
    return not measured and seconds_since(estimator, situation["constrained_ns"]) > _CLIMB_MEMORY_S


@kernel
def _observe(estimator: Estimator, situation: Situation, state: AidState, _: Event) -> None:
    v_e, down = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)[2]
    # A climb that the IMU is sure of is let through.
    sure = max(dot(v_e, down) ** 2 - 4.0 * variance_along(estimator, states.VELOCITY, down), 0.0)
    wander_m2_per_s = _WANDER_M2_PER_S + _HILLS_M2_PER_M * norm(v_e) + 2.0 * _CLIMB_MEMORY_S * sure
    jacobian = rows.set_row(estimator, 0, dot(v_e, down), math.sqrt(wander_m2_per_s / EPOCH_S))
    store(jacobian, down, states.VELOCITY)


_SOURCE = Source(
    "steady_height", ASSUMPTION, HEIGHT, prepare=_unmeasured, observe=_observe, rows=1, gate=5.0
)
MODULE: Module[AidState, None] = Module("steady_height", AidState, [_SOURCE])

"""Gravity as the reference for roll and pitch, when nothing else bounds the solution.

The vehicle is tethered loosely to where its position was lost. Whatever it really does then
averages out, and only a tilt error keeps pulling one way. For a handheld device the tether is the
truth. For any other it is a fiction.
"""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node.aids.contract import (
    AidState,
    Doubt,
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
    TILT,
    Situation,
    held,
)
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    cross,
    dot,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization, rows, states
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
)

_REACH_M = 0.3  # of a hand about its middle position
_ANCHORING_M = 0.01  # at the start it is at the anchor by definition
_WANDER_M2_PER_S = 0.01  # that middle moves by 0.3 m in ten seconds
_DRIFT_MEMORY_S = 4.0  # longer than a hand takes to go there and back
_SLACK_S = 1.0  # a vehicle that keeps pulling away is given this much of its travel as slack
_TILT_PER_DRIFT = 0.02  # rad per m/s: speed gained over 5 s that was taken for tilt
_TILT_MEMORY_S = 15.0  # how long the tether takes to undo such a tilt
_HEIGHT_HELD_S = 5.0  # several intervals of the slowest sensor


class State(AidState):
    drift_e: Floats3  # velocity, smoothed
    tilt_variance: float  # beyond the covariance's


@kernel
def _slacken(estimator: Estimator, situation: Situation, state: State, _: Event) -> bool:
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    drift_e = vec(state["drift_e"])
    drift_e = add_scaled(drift_e, sub(v_e, drift_e), EPOCH_S / _DRIFT_MEMORY_S)
    store(state["drift_e"], drift_e)
    doubt = _TILT_PER_DRIFT**2 * dot(drift_e, drift_e)
    state["tilt_variance"] = max(doubt, state["tilt_variance"] * (1 - EPOCH_S / _TILT_MEMORY_S))
    if situation["motion"] != AT_REST:
        wander = (_WANDER_M2_PER_S + _SLACK_S * dot(drift_e, drift_e)) * EPOCH_S
        for i in range(states.POSITION, states.POSITION + 3):
            estimator["covariance"][i, i] += wander
    return True


@kernel
def _observe(estimator: Estimator, situation: Situation, state: State, _: Event) -> None:
    anchoring = situation["lost_ns"] == estimator["stamp_ns"]
    miss_e = sub(mechanization.get_ecef(estimator["strapdown"])[0], vec(situation["anchor_e"]))
    north_east_down, sigma_m = local_axes(estimator), _ANCHORING_M if anchoring else _REACH_M
    level = held(estimator, situation, HEIGHT, _HEIGHT_HELD_S) and not anchoring
    for row in range(2 if level else 3):
        axis_e = north_east_down[row]
        jacobian = rows.position_row(estimator, row, axis_e, miss_e, ZERO, sigma_m)
        store(jacobian, cross(miss_e, axis_e), states.ATTITUDE)  # it says nothing of heading


@kernel
def _doubt(estimator: Estimator, situation: Situation, state: State, doubt: Doubt) -> None:
    if situation["position"] == LOST:
        doubt["tilt_rad2"] += state["tilt_variance"]


# The gate only stops the absurd: there is nothing else to fall back on.
_SOURCE = Source("gravity", ASSUMPTION, TILT, prepare=_slacken, observe=_observe, gate=100.0)
MODULE: Module[State, None] = Module("gravity", State, [_SOURCE], doubt=_doubt)

"""Gravity as the reference for roll and pitch, when nothing else bounds the solution.

The vehicle is tethered loosely to one place. Whatever it really does then averages out, and only
a tilt error keeps pulling one way. For a handheld device the tether is the truth. For any other
it is a fiction, and the position counts as lost.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Record
from ins_node.aids import common
from ins_node.aids.common import BAROMETER, EPOCH_S, FIX, GRAVITY, WHEEL
from ins_node.geometry.vector import ZERO, add_scaled, cross, dot, norm, store, sub, vec
from ins_node.inertial import mechanization, update
from ins_node.inertial.error_model import ATTITUDE, POSITION, VELOCITY
from ins_node.inertial.estimator import horizontal_sigma, local_axes, variance_along

_REACH_M = 0.3
_WANDER_M2_PER_S = 0.01
_DRIFT_MEMORY_S, _SLACK_S = 4.0, 1.0  # a vehicle that keeps pulling away is given more slack
_UNSEEN_SPEED_MPS = 10.0  # how fast a lost vehicle may be going, one sigma
_TILT_PER_DRIFT, _TILT_MEMORY_S = 0.02, 15.0  # rad per m/s: acceleration that was taken for tilt
_GATE = 100.0

STATE = record_type(
    handheld=np.bool_,
    anchor_e=3,
    drift_e=3,  # velocity, smoothed
    lost_speed_mps=float,
    tilt_variance=float,  # beyond the covariance's
)


@kernel
def _rows(estimator: Record, state: Record, rows: int, sigma_m: float) -> None:
    update.begin(estimator)
    miss_e = sub(mechanization.get_ecef(estimator["strapdown"])[0], vec(state["anchor_e"]))
    north_east_down = local_axes(estimator)
    for row in range(rows):
        axis_e = north_east_down[row]
        jacobian = update.position_row(estimator, row, axis_e, miss_e, ZERO, sigma_m)
        store(jacobian, cross(miss_e, axis_e), ATTITUDE)  # so that it says nothing of heading


@kernel
def _unbounded(estimator: Record, context: Record, state: Record) -> bool:
    if common.active(estimator, context, FIX, 5.0) or common.active(estimator, context, WHEEL, 5.0):
        return False
    if state["handheld"]:
        return True
    if context["at_rest"]:
        return False
    height_sigma_m = math.sqrt(variance_along(estimator, POSITION, local_axes(estimator)[2]))
    sigma_m = max(horizontal_sigma(estimator, POSITION), height_sigma_m)
    return sigma_m > common.position_limit_m(context)


@kernel
def _tie(estimator: Record, context: Record, state: Record) -> None:
    r_e, v_e, _ = mechanization.get_ecef(estimator["strapdown"])
    sigma_m, sigma_mps = (
        horizontal_sigma(estimator, POSITION),
        horizontal_sigma(estimator, VELOCITY),
    )
    context["lost_sigma_m"] = math.hypot(context["lost_sigma_m"], sigma_m)
    if state["handheld"]:
        context["lost_sigma_m"] = max(context["lost_sigma_m"], 1.0)
    else:
        state["lost_speed_mps"] = math.hypot(norm(v_e), _UNSEEN_SPEED_MPS)
        # From here on, velocity is relative to that of the moment.
        update.reset_velocity(estimator, ZERO, max(sigma_mps, 1.0))
    store(state["anchor_e"], r_e)
    _rows(estimator, state, 3, 0.01)
    update.reset(estimator, POSITION)
    common.note(estimator, context["reports"][GRAVITY], common.RESET, 0.0)
    context["tethered"], context["acquiring"] = True, False


@kernel
def tick(estimator: Record, context: Record, state: Record) -> None:
    if not context["tethered"]:
        if _unbounded(estimator, context, state):
            _tie(estimator, context, state)
        return
    if not state["handheld"]:
        context["lost_sigma_m"] += state["lost_speed_mps"] * EPOCH_S
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    drift_e = vec(state["drift_e"])
    drift_e = add_scaled(drift_e, sub(v_e, drift_e), EPOCH_S / _DRIFT_MEMORY_S)
    store(state["drift_e"], drift_e)
    doubt = _TILT_PER_DRIFT**2 * dot(drift_e, drift_e)
    state["tilt_variance"] = max(doubt, state["tilt_variance"] * (1 - EPOCH_S / _TILT_MEMORY_S))
    if not context["at_rest"]:
        wander = (_WANDER_M2_PER_S + _SLACK_S * dot(drift_e, drift_e)) * EPOCH_S
        for i in range(POSITION, POSITION + 3):
            estimator["covariance"][i, i] += wander
    rows = 2 if common.active(estimator, context, BAROMETER, 5.0) else 3
    _rows(estimator, state, rows, _REACH_M)
    common.try_fuse(estimator, context["reports"][GRAVITY], _GATE, False)

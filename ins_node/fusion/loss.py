"""Giving the position up for lost, when nothing bounds it any more."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    AT_REST,
    BODY_VELOCITY,
    POSITION,
    RESET,
    STANCE,
    ControlStatus,
    held,
)
from ins_node.filter import update
from ins_node.filter.estimator import Estimator, horizontal_sigma, local_axes, variance_along
from ins_node.fusion import hooks, innovations, modes
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.position import limit_m
from ins_node.geometry.vector import ZERO, norm, store
from ins_node.inertial import mechanization, states

_UNAIDED_S = 5.0  # a few intervals of the slowest sensor
_UNSEEN_SPEED_MPS = 10.0  # how fast a lost vehicle may be going, one sigma
_REACH_M = 1.0  # of an arm


@kernel
def _unbounded(estimator: Estimator, control: ControlStatus) -> bool:
    for role in (POSITION, BODY_VELOCITY, STANCE):
        if held(estimator, control, role, _UNAIDED_S):
            return False
    if control["stays_put"] or control["motion"] == AT_REST:
        return control["stays_put"]
    height_m = math.sqrt(variance_along(estimator, states.POSITION, local_axes(estimator)[2]))
    return max(horizontal_sigma(estimator, states.POSITION), height_m) > limit_m(control)


@kernel
def give_up_if_unbounded(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Anchor the assumption that holds the tilt from here on."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if not _unbounded(estimator, control):
        return
    r_e, v_e, _ = mechanization.get_ecef(estimator["strapdown"])
    sigma_m = math.hypot(control["lost_sigma_m"], horizontal_sigma(estimator, states.POSITION))
    control["lost_sigma_m"] = max(sigma_m, _REACH_M) if control["stays_put"] else sigma_m
    if not control["stays_put"]:
        control["lost_speed_mps"] = math.hypot(norm(v_e), _UNSEEN_SPEED_MPS)
        # From here on, velocity is relative to that of the moment.
        update.reset_velocity(
            estimator, ZERO, max(horizontal_sigma(estimator, states.VELOCITY), 1.0)
        )
    store(control["anchor_e"], r_e)
    control["lost_ns"] = estimator["stamp_ns"]
    control["relocations"] += 1
    update.begin(estimator)
    hooks.observe(hypothesis, source, event)
    update.reset(estimator, states.POSITION)
    innovations.note(hypothesis, source, RESET, 0.0)
    modes.happen(control, modes.GAVE_UP)

"""Ground that moves, as a ferry's deck does: see docs/theory.md, "Moving ground".

Wheels, rest and the non-holonomic constraint then tell the velocity over that ground.
"""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.filter import propagation, rows, update
from ins_node.filter.estimator import is_carried, seconds_since
from ins_node.fusion import source_errors
from ins_node.fusion.fault_priors import GROUND_WALK_M2_PER_S3, TRIAL_S, UNSEEN_S
from ins_node.fusion.hypothesis import Hypothesis

_MOVING_NIS = 6.0  # of its two states: still ground gives more 5 % of the time


@kernel
def set_moving(hypothesis: Hypothesis) -> None:
    """It has set off a moment ago."""
    estimator = hypothesis["estimator"]
    estimator["ground_at"] = estimator["ground_at"] or source_errors.join(estimator, 2)
    for at in range(estimator["ground_at"], estimator["ground_at"] + 2):
        estimator["noise"][at] = GROUND_WALK_M2_PER_S3
        propagation.decay(estimator, at, 0.0, GROUND_WALK_M2_PER_S3 * UNSEEN_S)
    hypothesis["memory"]["ground_moved_ns"] = estimator["stamp_ns"]


@kernel
def review(hypothesis: Hypothesis) -> None:
    """Once an epoch. Ground whose motion has not shown for a while is still."""
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    if not is_carried(estimator):
        return
    update.begin(estimator)
    for row in range(2):
        at = estimator["ground_at"] + row
        rows.set_row(estimator, row, estimator["estimate"][at], 0.0)[at] = 1.0
    if update.weigh(estimator)[1] > _MOVING_NIS:
        memory["ground_moved_ns"] = estimator["stamp_ns"]
    elif seconds_since(estimator, memory["ground_moved_ns"]) > TRIAL_S:
        for at in range(estimator["ground_at"], estimator["ground_at"] + 2):
            estimator["noise"][at] = 0.0
            propagation.decay(estimator, at, 0.0, 0.0)

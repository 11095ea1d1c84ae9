"""Sources that see only a part of the position in each measurement, as ranges do."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.control_status import (
    LOST,
    POSITION,
    SEARCHING,
    ControlStatus,
    SourceStatus,
    ever_held,
    in_use,
)
from ins_node.filter.estimator import (
    Estimator,
    local_axes,
    seconds_since,
)
from ins_node.fusion import (
    fault_priors,
    gains,
    modes,
)
from ins_node.fusion.hooks import GATES
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.position import UNHEARD_S
from ins_node.geometry.vector import cross, norm, vec
from ins_node.inertial import states

_LEVEL_SHARE = 1e-3  # of a Jacobian: less is the rounding of a vertical one
_FEW_PARTS = 20.0  # measurements: several of each part, so that one blocked path counts for little
_MOST_REJECTED = 0.55  # of those: a wrong position can agree with half of them


@kernel
def is_seen(estimator: Estimator) -> bool:
    """Whether the rows at hand depend on the level position."""
    down, level = local_axes(estimator)[2], 0.0
    for row in range(estimator["rows"]["count"]):
        level += norm(cross(down, vec(estimator["rows"]["jacobian"][row], states.POSITION)))
    return level > _LEVEL_SHARE


@kernel
def take(hypothesis: Hypothesis, source: int) -> None:
    """One such measurement cannot reset the position, so that is left to the initializer."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, now_ns = control["statuses"][source], estimator["stamp_ns"]
    elapsed_s, control["heard_ns"][POSITION] = seconds_since(estimator, status["stamp_ns"]), now_ns
    placed = control["georeferenced"] or ever_held(control, POSITION)
    if placed and control["position"] != LOST:
        used = gains.try_fuse(hypothesis, source)
        status["rejected_share"] += (1.0 - used - status["rejected_share"]) / _FEW_PARTS
        if control["heading"] == SEARCHING:  # it is never excluded, so `scoring` leaves it out
            weight = 0.5 * fault_priors.weight(elapsed_s)
            hypothesis["memory"]["weight"]["cost"] += weight * _squared(estimator, status, source)
        if used and status["rejected_share"] < _MOST_REJECTED:
            control["held_ns"][POSITION], control["lost_sigma_m"] = now_ns, 0.0
            modes.happen(control, modes.MEASURED)
        if status["rejected_share"] < _MOST_REJECTED or _is_held(estimator, control):
            return
    control["unsettled_ns"] = now_ns
    control["lost_sigma_m"] = max(control["lost_sigma_m"], _least_step_m(estimator))


@kernel
def _squared(estimator: Estimator, status: SourceStatus, source: int) -> float:
    """NIS + log det S of the rows at hand, but for a constant. An outlier has the gate's."""
    measured, total = estimator["rows"], (status["test_ratio"] * GATES[source]) ** 2
    for row in range(measured["count"]):
        if measured["given"][row]:
            total += math.log(measured["innovation_variance"][row] / measured["given"][row])
    return float(min(total, GATES[source] ** 2))


@kernel
def _is_held(estimator: Estimator, control: ControlStatus) -> bool:
    """By a source that measures the whole position."""
    for source in in_use(control):
        status = control["statuses"][source]
        agreed_s = seconds_since(estimator, status["level"]["agreed_ns"])
        if status["role"] == POSITION and agreed_s < UNHEARD_S:
            return True
    return False


@kernel
def _least_step_m(estimator: Estimator) -> float:
    """That would explain the first of the rows at hand."""
    slope = norm(vec(estimator["rows"]["jacobian"][0], states.POSITION))
    return float(abs(estimator["rows"]["residual"][0]) / max(slope, _LEVEL_SHARE))

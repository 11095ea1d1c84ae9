"""What a smoother needs to know of the filter's way from one kept epoch to the next.

The changes between them are gathered into one step: a transition with noise, and then one update.
Noise needs no account, since it is whatever the updates and the covariance leave. Only a filter
that `keeps_record` pays for any of this.
"""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.filter.estimator import Estimator
from ins_node.inertial.linalg import add_product, corner, inner, scale_cross, transform

# A reset is an update after this many times the variance of its residual has come in as noise.
# Less lets it reach the past, and much more costs the precision of other states.
_FORGETTING = 1e4


@kernel
def restart(estimator: Estimator, place: int) -> None:
    """At a kept epoch, in this place among the hypotheses."""
    estimator["record"]["parent"] = place
    for at in range(estimator["size"]):
        add_state(estimator, at)


@kernel
def add_state(estimator: Estimator, at: int) -> None:
    record = estimator["record"]
    for i in range(at + 1):
        record["removed"][i, at] = record["removed"][at, i] = 0.0
        record["transition"][i, at] = record["transition"][at, i] = 0.0
    record["transition"][at, at], record["corrected"][at] = 1.0, 0.0


@kernel
def carry(estimator: Estimator, change: Array) -> None:
    """The errors become (I + D) times what they were, where `change` is D's top left corner."""
    transform(estimator["covariance"], estimator["size"], change)
    if estimator["keeps_record"]:
        note_change(estimator, change)


@kernel
def scale_state(estimator: Estimator, at: int, factor: float) -> None:
    """As `carry`, where one error alone changes."""
    scale_cross(estimator["covariance"], estimator["size"], at, factor)
    if estimator["keeps_record"]:
        record = estimator["record"]
        scale_cross(record["removed"], estimator["size"], at, factor)
        record["corrected"][at] *= factor
        for i in range(estimator["size"]):
            record["transition"][at, i] *= factor


@kernel
def note_change(estimator: Estimator, change: Array) -> None:
    record, size = estimator["record"], estimator["size"]
    transform(record["removed"], size, change)
    top, moved = corner(record["transition"], len(change), size), np.zeros(len(change))
    add_product(top, change, record["transition"], 1.0)
    for i in range(len(change)):
        moved[i] = inner(record["corrected"], change[i])
    for i in range(len(change)):
        record["corrected"][i] += moved[i]
        for j in range(size):
            record["transition"][i, j] = top[i, j]


@kernel
def note_update(estimator: Estimator, before: Array, error: Array) -> None:
    """After an update, with the covariance `before` it."""
    record, after = estimator["record"], estimator["covariance"]
    for i in range(len(error)):
        record["corrected"][i] += error[i]
        for j in range(len(error)):
            record["removed"][i, j] += before[i, j] - after[i, j]


@kernel
def note_forgetting(estimator: Estimator, gain: Array) -> None:
    """Before a reset: the past has no bearing on what this gain changes."""
    rows, covariance = estimator["rows"], estimator["covariance"]
    removed, (count, size) = estimator["record"]["removed"], gain.shape
    for row in range(count):
        jacobian, variance = (
            rows["jacobian"][row],
            abs(rows["variance"][row]) + rows["residual"][row] ** 2,
        )
        for i in range(size):
            for j in range(size):
                variance += jacobian[i] * covariance[i, j] * jacobian[j]
        for i in range(size):
            for j in range(size):
                removed[i, j] += _FORGETTING * variance * gain[row, i] * gain[row, j]

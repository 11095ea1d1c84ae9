"""What a smoother needs to know of the filter's way from one kept epoch to the next.

The changes between them are gathered into one step: a transition with noise, and then one update.
Noise needs no account, since it is whatever the updates and the covariance leave. Only a filter
that `keeps_trail` pays for any of this.
"""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.inertial.estimator import Estimator
from ins_node.inertial.linalg import add_product, corner, inner, transform

# A reset is an update after this many times the variance of its residual has come in as noise.
# Less lets it reach the past, and much more costs the precision of other states.
_FORGETTING = 1e4


@kernel
def restart(estimator: Estimator, place: int) -> None:
    """At a kept epoch, in this place among the hypotheses."""
    estimator["trail"]["parent"] = place
    for at in range(estimator["size"]):
        add_state(estimator, at)


@kernel
def add_state(estimator: Estimator, at: int) -> None:
    trail = estimator["trail"]
    for i in range(at + 1):
        trail["removed"][i, at] = trail["removed"][at, i] = 0.0
        trail["transition"][i, at] = trail["transition"][at, i] = 0.0
    trail["transition"][at, at], trail["corrected"][at] = 1.0, 0.0


@kernel
def carry(estimator: Estimator, change: Array) -> None:
    """The errors become (I + D) times what they were, where `change` is D's top left corner."""
    transform(estimator["covariance"], estimator["size"], change)
    if estimator["keeps_trail"]:
        note_change(estimator, change)


@kernel
def note_change(estimator: Estimator, change: Array) -> None:
    trail, size = estimator["trail"], estimator["size"]
    transform(trail["removed"], size, change)
    top, moved = corner(trail["transition"], len(change), size), np.zeros(len(change))
    add_product(top, change, trail["transition"], 1.0)
    for i in range(len(change)):
        moved[i] = inner(trail["corrected"], change[i])
    for i in range(len(change)):
        trail["corrected"][i] += moved[i]
        for j in range(size):
            trail["transition"][i, j] = top[i, j]


@kernel
def note_update(estimator: Estimator, after: Array, error: Array) -> None:
    """Before the covariance becomes the symmetric part of `after`."""
    trail, before = estimator["trail"], estimator["covariance"]
    for i in range(len(error)):
        trail["corrected"][i] += error[i]
        for j in range(len(error)):
            trail["removed"][i, j] += before[i, j] - 0.5 * (after[i, j] + after[j, i])


@kernel
def note_forgetting(estimator: Estimator, gain: Array) -> None:
    """Before a reset: the past has no bearing on what this gain changes."""
    rows, covariance = estimator["rows"], estimator["covariance"]
    removed, (count, size) = estimator["trail"]["removed"], gain.shape
    for row in range(count):
        jacobian, variance = (
            rows["jacobian"][row],
            rows["variance"][row] + rows["residual"][row] ** 2,
        )
        for i in range(size):
            for j in range(size):
                variance += jacobian[i] * covariance[i, j] * jacobian[j]
        for i in range(size):
            for j in range(size):
                removed[i, j] += _FORGETTING * variance * gain[row, i] * gain[row, j]

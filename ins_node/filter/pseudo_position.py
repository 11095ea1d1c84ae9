"""The gain for a position pseudo-measurement, whose error is the vehicle's own motion.

A hand turns as it travels, about the wrist, the elbow or the shoulder. To the optimal gain that
travel looks like the work of a bias that turns with the sensor, and the likeness never averages
out: it learns an accelerometer bias that is not there, and tilts by a degree or two to match.
"""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.filter import update
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry.vector import add_scaled, dot, store, unrotate, vec
from ins_node.inertial import mechanization
from ins_node.inertial.linalg import copy_matrix, corner
from ins_node.inertial.states import ACCEL, ATTITUDE, GYRO

# Gravity shows the gyro bias about the vertical only faintly, while walking in circles feigns one.
# So this share of its variance is held back. Less learns a true bias sooner, and a false one too.
_VERTICAL_GYRO_SHARE = 0.75


@kernel
def _take_as_known(covariance: Array, size: int, block: int, axis: Vec3, share: float) -> None:
    """Remove a share of one direction's variance, and of all that it causes in other states."""
    ties = np.empty(size)
    for i in range(size):
        ties[i] = dot(vec(covariance[i], block), axis)
    variance = dot(vec(ties, block), axis)
    if variance > 0.0:
        for i in range(size):
            for j in range(size):
                covariance[i, j] -= ties[i] * ties[j] * (share / variance)


@kernel
def gain(estimator: Estimator) -> Array:
    """It leaves the heading alone, and in travel it takes the level accelerometer bias as known.

    The covariance keeps the variance of both, since Joseph's form holds for any gain.
    """
    covariance, size = estimator["covariance"], int(estimator["size"])
    whole = corner(covariance, size, size)
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    north, east, down = local_axes(estimator)
    travel = float(estimator["rows"]["travel"])
    for axis_e in (north, east):
        _take_as_known(covariance, size, ACCEL, unrotate(q_ep, axis_e), travel)
    _take_as_known(covariance, size, GYRO, unrotate(q_ep, down), _VERTICAL_GYRO_SHARE)
    found = update.weigh(estimator)[0]
    copy_matrix(covariance[:size, :size], whole)
    for row in range(len(found)):
        turn_e = vec(found[row], ATTITUDE)
        store(found[row], add_scaled(turn_e, down, -dot(turn_e, down)), ATTITUDE)
    return found

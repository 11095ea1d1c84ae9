"""One step of Gauss and Newton: the linearised problem, solved by a Kalman filter and RTS pass.

See Bell, "The iterated Kalman smoother as a Gauss-Newton method", SIAM J. Optimization 4 (1994).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.filter import backward
from ins_node.filter.backward import Errors


class Linear(NamedTuple):
    """x[k + 1] = transition x[k] + defect + noise, and residual = jacobian x + noise."""

    prior: Errors
    transitions: Array
    defects: Array
    noises: Array
    node_of: Array  # for each row, in order
    residual: Array
    jacobian: Array
    variance: Array


class Solved(NamedTuple):
    errors: Errors  # at each node
    cost: float  # minus the logarithm of the measurements' likelihood, but for a constant
    nis: float  # the mean over the rows


def solve(problem: Linear) -> Solved:
    count, (mean, covariance) = len(problem.defects) + 1, problem.prior
    means, corrected = np.zeros((2, count, len(mean)))
    covariances, predicted = np.zeros((2, count, len(mean), len(mean)))
    ends = np.searchsorted(problem.node_of, np.arange(count + 1)).tolist()
    squares, log_determinant, eye = 0.0, 0.0, np.eye(len(mean))
    for k in range(count):
        if k:
            transition = problem.transitions[k - 1]
            mean = transition @ mean + problem.defects[k - 1]
            covariance = transition @ covariance @ transition.T + problem.noises[k - 1]
        predicted[k], rows = covariance, slice(ends[k], ends[k + 1])
        if ends[k + 1] > ends[k]:
            jacobian, variance = problem.jacobian[rows], problem.variance[rows]
            projected, innovation = jacobian @ covariance, problem.residual[rows] - jacobian @ mean
            spread = projected @ jacobian.T + np.diag(variance)
            inverse = np.linalg.inv(spread)
            gain = projected.T @ inverse
            keep, corrected[k] = eye - gain @ jacobian, gain @ innovation
            mean, covariance = mean + corrected[k], keep @ covariance @ keep.T
            covariance += gain * variance @ gain.T
            squares += innovation @ inverse @ innovation
            log_determinant += np.linalg.slogdet(spread)[1]
        means[k], covariances[k] = mean, covariance
    steps = backward.Steps(problem.transitions, predicted[1:], corrected[1:])
    after = Errors(np.zeros(len(mean)), covariance)
    earlier = backward.go_back(backward.link(covariances[:-1], steps), after)
    means[:-1] += earlier.mean
    covariances[:-1] = earlier.covariance
    nis = squares / max(len(problem.residual), 1)
    return Solved(Errors(means, covariances), 0.5 * (squares + log_determinant), nis)

"""The algebra of Rauch, Tung and Striebel's backward pass, for many epochs at a time.

It asks only how each epoch's errors are tied to the next one's. So it takes the filter's
corrections as they were made, whether or not their gains were optimal.

See docs/theory.md, "The smoother".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.inertial.states import CORE

# Of each variance, taken as noise, and well above its rounding. An aid's states get more: they may
# copy others, which leaves the covariance singular.
_RIDGE, _AIDS_RIDGE = 1e-13, 1e-8


class Errors(NamedTuple):
    """Those of the filter as all the data show them, and the covariance that then remains."""

    mean: Array
    covariance: Array


class Steps(NamedTuple):
    """From each epoch to the next, as `transition_record` has gathered them."""

    transition: Array  # its leading rows and columns; the rest is the identity
    predicted: Array  # the covariance at the next epoch, had there been no update
    corrected: Array  # the errors that the updates removed


class Links(NamedTuple):
    """Each epoch's errors are `own`, plus the gain times those of the next."""

    gains: Array
    own: Errors


def _gains(predicted: Array, ties: Array) -> Array:
    """Solved as correlations, since the states' sizes differ by many orders."""
    diagonal = np.arange(predicted.shape[-1])
    variances = predicted[:, diagonal, diagonal]
    scales = np.where(variances > 0.0, variances, np.inf)[:, :, None] ** -0.5
    correlations = predicted * scales * scales.transpose(0, 2, 1)
    correlations[:, diagonal, diagonal] = 1.0 + np.where(diagonal < CORE, _RIDGE, _AIDS_RIDGE)
    return np.asarray(scales * np.linalg.solve(correlations, scales * ties)).transpose(0, 2, 1)


def link(covariances: Array, steps: Steps) -> Links:
    """Most of the work. It needs nothing from the epochs that follow."""
    rows, columns = steps.transition.shape[1:]
    ties = covariances.copy()  # of the next epoch's errors with this one's
    ties[:, :rows] = steps.transition @ covariances[:, :columns]
    gains = np.ascontiguousarray(_gains(steps.predicted, ties))
    means = (gains @ steps.corrected[:, :, None])[:, :, 0]
    return Links(gains, Errors(means, covariances - gains @ ties))


def go_back(links: Links, after: Errors) -> Errors:
    """The errors at epochs in order of time, from those `after` the last. Uses the links up."""
    gains, (means, smoothed) = links
    mean, covariance = after
    for gain, own_mean, own in zip(gains[::-1], means[::-1], smoothed[::-1]):
        own_mean += gain.dot(mean)
        own += gain.dot(covariance).dot(gain.T)
        mean, covariance = own_mean, own
    return Errors(means, 0.5 * (smoothed + smoothed.transpose(0, 2, 1)))


def given(covariance: Array, leading: Errors) -> Errors:
    """The errors of all states, where those of the leading ones are known from elsewhere."""
    count = len(leading.mean)
    gain = _gains(covariance[None, :count, :count], covariance[None, :count])[0]
    rest = covariance - gain @ covariance[:count]
    return Errors(gain @ leading.mean, rest + gain @ leading.covariance @ gain.T)


def narrowed(covariance: Array, states: Array, noise: Array) -> Array:
    """What remains once some `states` are measured, with `noise` as that measurement's own."""
    innovation_covariance = covariance[np.ix_(states, states)] + noise
    rest = (
        covariance
        - _gains(innovation_covariance[None], covariance[None, states])[0] @ covariance[states]
    )
    return np.asarray(0.5 * (rest + rest.T))

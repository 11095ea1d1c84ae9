"""The weights that make a fit robust, and that follow each source's true noise."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Array
from ins_node.fusion.hooks import LEAST_NOISE
from ins_node.initialize.linear import Linear, Solved

_INLIER = 3.0  # sigmas. Beyond, a row's weight falls with the square of its residual
_MEDIAN_SQUARE = 0.455  # of a normal variable
_FEW = 4.0  # rows, for which a source's stated noise counts beside its residuals
_CHECKED = 0.05  # a row's redundancy, below which no other row checks it


class Weights:
    """For each row, the factors on its variance: its source's, and its own as an outlier."""

    def __init__(self, count: int) -> None:
        self.scale, self.inflation = np.ones(count), np.ones(count)

    def update(self, linear: Linear, solved: Solved, sources: Array) -> None:
        """From the residuals that remain, each over the share of its variance that should."""
        (means, covariances), jacobian = solved.errors, linear.jacobian
        left = linear.residual - np.sum(jacobian * means[linear.node_of], axis=1)
        fitted = np.sum((jacobian[:, None] @ covariances[linear.node_of])[:, 0] * jacobian, axis=1)
        redundancy = np.maximum(1.0 - fitted / linear.variance, _CHECKED)
        squares = left**2 / (redundancy * linear.variance) * self.scale * self.inflation
        for source in np.unique(sources).tolist():
            own = sources == source
            checked = squares[own & (redundancy > _CHECKED)]
            seen = float(np.median(checked)) / _MEDIAN_SQUARE if len(checked) else 1.0
            least = LEAST_NOISE[source]
            self.scale[own] = max(seen ** (len(checked) / (len(checked) + _FEW)), least)
        self.inflation = np.maximum(squares / (self.scale * _INLIER**2), 1.0)

    @property
    def worst_ratio(self) -> float:
        """By how many times the worst source errs more than it states."""
        return math.sqrt(self.scale.max(initial=1.0))

"""How much a base sways and how slowly, learnt from what a fit of its position leaves over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ins_node._types import Array

# Sizes to try, as variances over the least that the points could show: from none to any travel.
_SIZES = np.exp(np.arange(-3.0, 45.0, 0.75))
_EVIDENCE = 3.0  # log-likelihood that a kind of sway must gain: chance gives less 98 % of the time
_MOST_PARTS = 6  # such as waves, ranging on the moorings, and a few jolts
_SHARES = np.exp(-np.arange(0.0, 20.0, 0.5))  # of a suspected sway, to try from the largest down
_RULED_OUT = 0.5  # log-likelihood behind the best: one sigma
_ROUGHNESS = 1e-9  # of a smooth kind's variance, which keeps the matrices invertible


def smooth(apart: Array, length: float) -> Array:
    """The correlation of a sway that takes about `length` to change, between points `apart`."""
    return np.asarray(np.exp(-0.5 * (apart / length) ** 2))


@cache
def _kinds(count: int) -> Array:
    """Correlations between evenly spaced points: trembling, creeping, and ever slower swings."""
    index = np.arange(count)
    apart, white = np.abs(index[:, None] - index), np.eye(count)
    lengths = 2.0 ** np.arange(math.ceil(math.log2(count)))
    swings = [smooth(apart, length) + _ROUGHNESS * white for length in lengths]
    return np.array([white, 1.0 - apart / count, *swings])


def _stirred_kinds(stirring: Array) -> Array:
    """Trembling and creeping that come and go with the rocking, as when someone climbs aboard."""
    shares = stirring / stirring.sum()
    crept = np.cumsum(shares) - shares / 2
    return np.array([np.diag(shares), np.minimum.outer(crept, crept)])


def _gains(whiten: Array, points: Array, kinds: Array, sizes: Array | None) -> tuple[Array, Array]:
    """In log-likelihood, by kind and by size; and those sizes, which by default span all."""
    shares, modes = np.linalg.eigh(whiten @ kinds @ whiten.T)
    seen = np.sum((modes.transpose(0, 2, 1) @ (whiten @ points)) ** 2, axis=2)
    sizes = _SIZES / shares[:, -1:] if sizes is None else sizes
    variances = 1.0 + sizes[:, :, None] * np.maximum(shares, 0.0)[:, None, :]
    gains = np.sum(
        seen[:, None] * (1.0 - 1.0 / variances) - points.shape[1] * np.log(variances), axis=2
    )
    return gains / 2, sizes


def _best_kind(whiten: Array, points: Array, kinds: Array) -> tuple[float, Array]:
    """Its gain in log-likelihood beyond the evidence needed, and its covariance."""
    gains, sizes = _gains(whiten, points, kinds, None)
    kind, size = np.unravel_index(np.argmax(gains), gains.shape)
    return gains[kind, size] - _EVIDENCE, sizes[kind, size] * kinds[kind]


def _best_jolt(whiten: Array, points: Array, jolts: Array) -> tuple[float, Array]:
    """Likewise. Among so many, chance favours one, and so each needs more evidence."""
    shapes = whiten @ jolts
    sizes = np.sum(shapes**2, axis=0)
    seen = np.mean((shapes.T @ whiten @ points) ** 2, axis=1) / sizes
    at = int(np.argmax(seen))
    ratio = max(float(seen[at]), 1.0)
    gain = points.shape[1] * (ratio - 1.0 - math.log(ratio)) / 2
    covariance = (ratio - 1.0) / sizes[at] * np.outer(jolts[:, at], jolts[:, at])
    return gain - _EVIDENCE - math.log(len(points)) / 2, covariance


@dataclass(frozen=True)
class Clues:
    """What sway to look for, at each point."""

    jolts: Array  # shapes, as columns: a few of them may be there
    stirring: Array  # how hard the base rocked
    suspected: Sequence[Array]  # covariances of sway that is there unless the points rule it out


def likeliest(points: Array, trend: Array, known: Array, clues: Clues) -> Array:
    """The covariance of the sway in each column of `points`, by restricted maximum likelihood.

    Any sum of the columns of `trend` may be in them, and errors with the covariance `known`.
    """
    free = np.linalg.qr(trend, mode="complete")[0][:, trend.shape[1] :]
    kinds = np.concatenate([_kinds(len(points)), _stirred_kinds(clues.stirring + 1e-30)])
    found = np.zeros_like(known)

    def whitening() -> Array:
        variances, directions = np.linalg.eigh(free.T @ (known + found) @ free)
        least = 1e-14 * variances[-1]
        return np.asarray((free @ directions / np.sqrt(np.maximum(variances, least))).T)

    for _ in range(_MOST_PARTS):
        whiten = whitening()
        parts = _best_kind(whiten, points, kinds), _best_jolt(whiten, points, clues.jolts)
        gain, covariance = max(parts, key=lambda part: part[0])
        if gain <= 0.0:
            break
        found += covariance
    for covariance in clues.suspected:
        gains = _gains(whitening(), points, covariance[None], _SHARES[None])[0][0]
        found += _SHARES[np.argmax(gains >= gains.max() - _RULED_OUT)] * covariance
    return found

"""Smooth functions that carry their exact first and second derivatives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array

SLOPES_PER_PIECE = 7  # also the splines' degree: an acceleration keeps four derivatives


class Curve(NamedTuple):
    """Samples of a function along the last axis. Vectors have the shape (3, n)."""

    value: Array
    first: Array
    second: Array

    def plus(self, other: Curve) -> Curve:
        return Curve(self.value + other.value, self.first + other.first, self.second + other.second)

    def times(self, other: Curve) -> Curve:
        return Curve(
            self.value * other.value,
            self.first * other.value + self.value * other.first,
            self.second * other.value + 2 * self.first * other.first + self.value * other.second,
        )

    def scaled(self, factor: float | Array, offset: float = 0.0) -> Curve:
        return Curve(self.value * factor + offset, self.first * factor, self.second * factor)

    def of(self, inner: Curve) -> Curve:
        """The chain rule, for a curve that was sampled at `inner.value`."""
        second = self.second * inner.first**2 + self.first * inner.second
        return Curve(self.value, self.first * inner.first, second)

    def cos_sin(self) -> tuple[Curve, Curve]:
        cos, sin = np.cos(self.value), np.sin(self.value)
        return Curve(cos, -sin, -cos).of(self), Curve(sin, cos, -sin).of(self)

    def inverse_root(self) -> Curve:
        root = 1 / np.sqrt(self.value)
        return Curve(root, -0.5 * root / self.value, 0.75 * root / self.value**2).of(self)


def waves(time_s: Array, *amplitudes_and_periods_s: tuple[float, float]) -> Curve:
    """A sum of sines, zero at time zero."""
    total = Curve(*np.zeros((3, len(time_s))))
    for amplitude, period_s in amplitudes_and_periods_s:
        rate = 2 * math.pi / period_s
        sin, cos = amplitude * np.sin(rate * time_s), amplitude * np.cos(rate * time_s)
        total = total.plus(Curve(sin, rate * cos, -rate * rate * sin))
    return total


def _slope_basis() -> Array:
    """Row j: what the j-th slope of a piece adds to it, by rising power of the fraction."""
    degree = SLOPES_PER_PIECE - 1
    basis = np.zeros((degree + 1, degree + 2))
    for j in range(degree + 1):
        for power in range(degree + 1):
            # The uniform B-spline as a sum of truncated powers, in integers so that it is exact.
            total = sum(
                (-1) ** k * math.comb(degree + 1, k) * (degree - j - k) ** (degree - power)
                for k in range(degree - j + 1)
            )
            divisor = math.factorial(degree) * (power + 1)
            basis[j, power + 1] = math.comb(degree, power) * total / divisor
    return basis


class Spline:
    """The integral of a uniform B-spline of `slopes`, which repeat for ever after `lead`.

    It is zero at and before zero. Where seven slopes in a row are zero, it stands exactly still.
    """

    def __init__(self, spacing: float, slopes: Array, lead: int) -> None:
        self._spacing, self._lead, self._cycle = spacing, lead, len(slopes) - lead
        unrolled = np.concatenate([slopes, np.resize(slopes[lead:], SLOPES_PER_PIECE - 1)])
        windows = np.lib.stride_tricks.sliding_window_view(unrolled, SLOPES_PER_PIECE)
        pieces = spacing * windows @ _slope_basis()
        ends = np.concatenate([[0.0], np.cumsum(pieces.sum(axis=1))])
        pieces[:, 0] = ends[:-1]
        self._falling_powers = np.ascontiguousarray(pieces.T[::-1])
        self._per_lap = ends[-1] - ends[lead]

    def __call__(self, at: Array) -> Curve:
        fraction, whole = np.modf(np.maximum(at, 0.0) / self._spacing)
        laps = np.maximum(whole - self._lead, 0) // self._cycle
        piece = (whole - laps * self._cycle).astype(np.intp)
        value, first, half_second = np.zeros((3, len(at)))
        for coefficients in self._falling_powers:
            half_second = half_second * fraction + first
            first = first * fraction + value
            value = value * fraction + coefficients[piece]
        second = half_second * (2 / self._spacing**2)
        return Curve(value + laps * self._per_lap, first / self._spacing, second)

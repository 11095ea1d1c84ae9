"""Fits the navigator's own sensor model to Allan curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ins_node._types import Array
from ins_node.analysis.allan.deviation import Deviation

# Correlation times in a recording, for the wander's sigma to be within 30 %. It takes more where
# white noise covers part of the wander's hump.
_TIMES_NEEDED = 25
TIMES_ADVISED = 40  # with room for the error of the fitted time
_SHORTEST_TAU_S = 0.2  # below it, a sensor's low-pass filter bends the curve down
_MODEL_ERROR = 0.1  # of a variance: no sensor follows the model better, however long the recording
_ROCKING_TAU_S = 0.3


@dataclass(frozen=True)
class Fit:
    """Three gyros or three accelerometers. With readings in U, the units are as noted."""

    bounded: float  # U s: quantisation and vibration, which do not accumulate
    white: float  # U sqrt(s)
    wander: float  # U: the sigma of the Gauss-Markov bias
    correlation_time_s: float
    wander_is: Literal["measured", "rough", "hidden"]
    white_is_hidden: bool  # so `white` is only an upper limit
    first_tau_s: float
    rocking: bool

    def deviation(self, tau_s: Array) -> Array:
        sizes = np.square([self.bounded, self.white, self.wander])
        return np.asarray(np.sqrt(_terms(tau_s, self.correlation_time_s) @ sizes))


def _terms(tau_s: Array, correlation_time_s: float) -> Array:
    """Allan variances per unit variance: bounded, white, Gauss-Markov (IEEE Std 952)."""
    x = tau_s / correlation_time_s
    exact = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
    return np.column_stack([3 / tau_s**2, 1 / tau_s, np.where(x < 1e-4, 2 * x / 3, exact)])


class _Problem:
    """The part of one curve that is fitted."""

    def __init__(self, curve: Deviation, duration_s: float) -> None:
        kept = curve.tau_s >= _SHORTEST_TAU_S * 0.99
        tau_s, variance = curve.tau_s[kept], curve.variance[kept]
        chance = np.sqrt(2 / (curve.axes.shape[1] * (duration_s / tau_s - 1)))  # of a variance
        # No term of the model makes variance x tau fall, bar the bounded one. Rocking makes it
        # rise to a crest first, and only beyond the crest does it act as that term.
        density = variance * tau_s
        ceiling = np.minimum.accumulate((density * np.exp(4 * chance))[::-1])[::-1]
        fall = np.where(tau_s < min(30, duration_s / 12), density / ceiling, 0)
        first = int(np.argmax(fall)) if fall.max() > 2 else 0
        self.rocking = first > 0 and tau_s[first] > _ROCKING_TAU_S
        self.white_limit = math.sqrt(ceiling[first])
        self.tau_s, self.variance = tau_s[first:], variance[first:]
        self.weight = 1 / np.hypot(chance[first:], _MODEL_ERROR)

    def solve(self, correlation_time_s: float, terms: int = 3) -> tuple[float, Array]:
        """The misfit and the terms' variances, by maximum likelihood for chi-squared points."""
        from scipy.optimize import nnls  # comes with allantools

        design = _terms(self.tau_s, correlation_time_s)[:, :terms]
        model = self.variance
        for _ in range(6):
            scaled = design * (self.weight / model)[:, None]
            lengths = np.linalg.norm(scaled, axis=0)
            sizes = nnls(scaled / lengths, self.variance * self.weight / model)[0] / lengths
            model = design @ sizes
        ratio = self.variance / model
        return float(2 * np.sum(self.weight**2 * (ratio - 1 - np.log(ratio)))), sizes

    def fit(self, correlation_time_s: float, duration_s: float) -> Fit:
        misfit, sizes = self.solve(correlation_time_s)
        parts = _terms(self.tau_s, correlation_time_s) * sizes
        share = np.max(parts / parts.sum(axis=1, keepdims=True), axis=0)
        plain_misfit, plain_sizes = self.solve(correlation_time_s, terms=2)
        wander_is: Literal["measured", "rough", "hidden"] = "rough"
        if share[2] < 0.25 or plain_misfit - misfit < 25:
            wander_is, sizes = "hidden", np.append(plain_sizes, 0.0)
        elif duration_s * share[2] ** 2 >= _TIMES_NEEDED * correlation_time_s:
            wander_is = "measured"
        bounded, white, wander = np.sqrt(sizes).tolist()
        hidden = bool(share[1] < 0.6)
        return Fit(
            bounded,
            self.white_limit if hidden else white,
            wander,
            correlation_time_s,
            wander_is,
            hidden,
            float(self.tau_s[0]),
            bool(self.rocking),
        )


def fit_curves(curves: Sequence[Deviation], duration_s: float) -> list[Fit]:
    """One fit per curve. They share a correlation time, as the navigator's biases do."""
    problems = [_Problem(curve, duration_s) for curve in curves]
    # A longer time than this cannot be told from it.
    times_s = np.geomspace(2.0, max(duration_s / 4, 2.0), 60).tolist()
    best_s = min(times_s, key=lambda time_s: sum(p.solve(time_s)[0] for p in problems))
    return [problem.fit(best_s, duration_s) for problem in problems]

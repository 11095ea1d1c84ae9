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
_TAU_SLACK = 0.99  # of a time: a point at 0.2 s stays in where the measured rate is a little high
_SERIES_BELOW = 1e-4  # tau over the correlation time: below it, the exact form is lost to rounding
_ROUNDS = 6  # of reweighting: the first starts from the measured curve, so a few settle it
# The correlation times that are tried:
_SHORTEST_TIME_S = 2.0  # ten times the shortest tau, so that the hump is not taken for white noise
_LONGEST_TIME_SHARE = 0.25  # of the recording: the curve ends there, so longer ones look alike
_TIMES_TRIED = 60  # for a day's recording they lie 17 % apart, finer than the fit can tell

# The crest that rocking makes:
_CREST_SIGMAS = 4  # allowed for chance at each point, since the least of many points is taken
_CREST_FALL = (
    2  # the least ratio of variance x tau at a crest to that beyond: far over _MODEL_ERROR
)
_LATEST_CREST_S = 30  # a base rocks faster than this; what is slower is drift
_FEWEST_CREST_CLUSTERS = 12  # so that points are left beyond it to fit
_ROCKING_TAU_S = 0.3  # a crest at the very first points is only vibration, and not worth a warning

# When a term counts as seen. A share is the largest that it has of the variance at any tau.
_WANDER_SHARE = 0.25  # well over _MODEL_ERROR
_WANDER_GAIN = 25  # in chi-squared: five sigma, since overlapping points are not independent
_WHITE_SHARE = 0.6  # it must clearly be the largest term somewhere, or the others can stand for it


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
    return np.column_stack([3 / tau_s**2, 1 / tau_s, np.where(x < _SERIES_BELOW, 2 * x / 3, exact)])


class _Problem:
    """The part of one curve that is fitted."""

    def __init__(self, curve: Deviation, duration_s: float) -> None:
        kept = curve.tau_s >= _SHORTEST_TAU_S * _TAU_SLACK
        tau_s, variance = curve.tau_s[kept], curve.variance[kept]
        chance = np.sqrt(2 / (curve.axes.shape[1] * (duration_s / tau_s - 1)))  # of a variance
        # No term of the model makes variance x tau fall, bar the bounded one. Rocking makes it
        # rise to a crest first, and only beyond the crest does it act as that term.
        density = variance * tau_s
        ceiling = np.minimum.accumulate((density * np.exp(_CREST_SIGMAS * chance))[::-1])[::-1]
        latest_s = min(_LATEST_CREST_S, duration_s / _FEWEST_CREST_CLUSTERS)
        fall = np.where(tau_s < latest_s, density / ceiling, 0)
        first = int(np.argmax(fall)) if fall.max() > _CREST_FALL else 0
        self.rocking = first > 0 and tau_s[first] > _ROCKING_TAU_S
        self.white_limit = math.sqrt(ceiling[first])
        self.tau_s, self.variance = tau_s[first:], variance[first:]
        self.weight = 1 / np.hypot(chance[first:], _MODEL_ERROR)

    def solve(self, correlation_time_s: float, terms: int = 3) -> tuple[float, Array]:
        """The misfit and the terms' variances, by maximum likelihood for chi-squared points."""
        from scipy.optimize import nnls  # comes with allantools

        design = _terms(self.tau_s, correlation_time_s)[:, :terms]
        model = self.variance
        for _ in range(_ROUNDS):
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
        if share[2] < _WANDER_SHARE or plain_misfit - misfit < _WANDER_GAIN:
            wander_is, sizes = "hidden", np.append(plain_sizes, 0.0)
        elif duration_s * share[2] ** 2 >= _TIMES_NEEDED * correlation_time_s:
            wander_is = "measured"
        bounded, white, wander = np.sqrt(sizes).tolist()
        hidden = bool(share[1] < _WHITE_SHARE)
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
    longest_s = max(duration_s * _LONGEST_TIME_SHARE, _SHORTEST_TIME_S)
    times_s = np.geomspace(_SHORTEST_TIME_S, longest_s, _TIMES_TRIED).tolist()
    best_s = min(times_s, key=lambda time_s: sum(p.solve(time_s)[0] for p in problems))
    return [problem.fit(best_s, duration_s) for problem in problems]

"""Gauss-Newton iterations from one guess, with weights that make them robust."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array, Vec3
from ins_node.fusion import position
from ins_node.fusion.fault_priors import BACKWARDS
from ins_node.geometry import wgs84
from ins_node.geometry.vector import quat, vec
from ins_node.inertial.states import MOVING
from ins_node.initialize.guesses import Guess, first_path, first_prior
from ins_node.initialize.linear import Linear, Solved, solve
from ins_node.initialize.problem import Problem
from ins_node.initialize.residuals import Residuals, residuals
from ins_node.initialize.trajectory import (
    EARTH,
    TURN,
    Trajectory,
    heading_rad,
)
from ins_node.initialize.weights import Weights
from ins_node.initialize.window import CONSTRAINTS, Window

_Result = TypeVar("_Result")
Work = Generator[int, None, _Result]  # yields how many nodes or measurements each slice took

_HELD_RAD = 0.05  # the sigma of the heading in the first iteration
_MOST_TURN_RAD = 0.8  # in one iteration: more might leap past the nearest minimum
_LEFT_OUT = 1e8  # times a variance
_ITERATIONS, _CONVERGED = 10, 0.5  # the second in sigmas of the last step
_MOST_RATIO, _MOST_OUTLIERS = 5.0, 0.3  # times a source's stated sigma; the share of all rows
_HIGHEST_RAD = 1.5  # of latitude: north is refused beyond it anyway


@dataclass
class Fit:
    problem: Problem
    guess: Guess
    path: Trajectory
    linear: Linear  # of the last iteration
    solved: Solved
    weights: Weights
    cost: float
    converged: bool
    origin_lla: Vec3

    @property
    def explains(self) -> bool:
        """Whether it has converged on a trajectory that the measurements agree with."""
        outliers = np.count_nonzero(self.weights.inflation > 1.0)
        few = outliers <= _MOST_OUTLIERS * len(self.weights.inflation)
        return bool(self.converged and few and self.weights.worst_ratio <= _MOST_RATIO)

    def covariance(self, node: int) -> Array:
        return np.asarray(self.solved.errors.covariance[node] * max(self.solved.nis, 1.0))

    def c_en(self, node: int) -> Array:
        return np.asarray(quat2mat(wgs84.locate(vec(self.path.r_e[node]))[1]))

    def in_map(self, r_e: Array) -> Array:
        """A place that was reckoned from the origin as it was before the fit."""
        before = vec(self.problem.start["control"]["origin_lla"])
        return np.asarray(self.path._replace(r_e=r_e[None]).moved(before, self.origin_lla).r_e[0])

    def heading_rad(self, node: int) -> float:
        return heading_rad(self.path, quat(self.problem.start["estimator"]["q_pb"]), node)

    def heading_sigma_rad(self, node: int) -> float:
        down = self.c_en(node)[:, 2]
        return math.sqrt(max(down @ self.covariance(node)[TURN, TURN] @ down, 0.0))


def iterated(problem: Problem, guess: Guess) -> Work[Fit | None]:
    control, window = problem.models[0]["control"], problem.window
    origin_lla = vec(problem.start["control"]["origin_lla"])
    first = path = first_path(problem, guess)
    latitude_rad, weights, found = guess.latitude_rad, None, None
    for iteration in range(_ITERATIONS):
        if latitude_rad is not None:
            before, origin_lla = origin_lla, (latitude_rad, *origin_lla[1:])
            first, path = first.moved(before, origin_lla), path.moved(before, origin_lla)
            position.set_origin(control, origin_lla)
        rows = yield from residuals(problem.models, window, path)
        if weights is None or iteration == 1 or len(weights.scale) != len(rows.row):
            weights = Weights(len(rows.row))
        # The heading and the constraints go by the velocity, so the first iteration finds that.
        weights.inflation[_constraints(window, rows)] *= 1.0 if iteration else _LEFT_OUT
        held = guess if iteration else guess._replace(sigma_rad=min(guess.sigma_rad, _HELD_RAD))
        try:
            with np.errstate(all="raise", under="ignore"):
                linear = problem.linear(
                    path, first_prior(problem, held, first, path), rows, weights
                )
                solved = solve(linear)
                weights.update(linear, solved, window.sources[rows.measurement])
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        yield len(window.nodes)
        step, covariance = solved.errors
        if not (abs(step[:, :MOVING]).max() < wgs84.A and math.isfinite(solved.cost)):
            return None
        turn_rad = np.linalg.norm(step[:, TURN], axis=1).max()
        path = path.corrected(step * min(1.0, _MOST_TURN_RAD / max(turn_rad, 1e-9)))
        if latitude_rad is not None:
            north = quat2mat(wgs84.q_en(*origin_lla[:2]))[:, 1]
            turn_rad = step[0, EARTH] @ np.cross(north, [0.0, 0.0, 1.0]) / wgs84.OMEGA
            latitude_rad = float(np.clip(latitude_rad - turn_rad, -_HIGHEST_RAD, _HIGHEST_RAD))
            path.estimate[:, EARTH] = 0.0
        variances = covariance.diagonal(0, 1, 2)[:, :MOVING]
        small = bool((step[:, :MOVING] ** 2 <= _CONVERGED**2 * variances).all())
        converged = found is not None and small
        cost = solved.cost + guess.cost + BACKWARDS * _goes_backwards(problem, path)
        found = Fit(problem, guess, path, linear, solved, weights, cost, converged, origin_lla)
        if converged:
            break
    return found


def _constraints(window: Window, rows: Residuals) -> Array:
    return np.isin(window.sources[rows.measurement], CONSTRAINTS)


def _goes_backwards(problem: Problem, path: Trajectory) -> bool:
    forward_e = quat2mat(path.q_ep[-1]) @ quat2mat(problem.start["estimator"]["q_pb"])[:, 0]
    return bool(forward_e @ path.v_e[-1] < 0.0)

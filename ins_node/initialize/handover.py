"""The filter's state at one node of a fit."""

from __future__ import annotations

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array
from ins_node.aids.control_status import FROM_MOTION, HEADING, NO_HEADING
from ins_node.filter import backward
from ins_node.filter.estimator import locate
from ins_node.fusion import decide, hooks, position
from ins_node.fusion.hypothesis import Hypothesis, copied
from ins_node.geometry import wgs84
from ins_node.geometry.vector import quat, vec
from ins_node.inertial import mechanization
from ins_node.inertial.states import ACCEL, CORE, GYRO, GYRO_DELAY, MOVING
from ins_node.initialize.iteration import Fit
from ins_node.initialize.problem import roles_of
from ins_node.initialize.trajectory import EARTH, PLACE, TURN, Trajectory
from ins_node.initialize.window import LEFT_OUT

_LINEAR_RAD = np.radians([6.0, 6.0, 25.0])  # the widest sigmas of tilt and heading for a filter


def heading_source(found: Fit) -> int:
    sensors = [each for each in found.problem.sources if hooks.ROLES[each] == HEADING]
    return found.guess.source or (hooks.HEADINGS[sensors[0]] if sensors else FROM_MOTION)


class Handover:
    """Usual calibration starts from its prior again, since a short window may have it wrong."""

    def __init__(self, found: Fit, node: int) -> None:
        self._found, problem = found, found.problem
        self._stamp_ns = int(problem.window.edges["stamp_ns"][node])
        self._state = Trajectory(*(each[node][None] for each in found.path))
        self.c_en, own = found.c_en(node), slice(problem.size)
        self.covariance = found.covariance(node)[own, own]
        # The filter has no state for an error of the Earth's rate, and takes it for a bias.
        c_ep, gyro = quat2mat(found.path.q_ep[node]), slice(GYRO, ACCEL)
        self.covariance[gyro, gyro] += c_ep.T @ found.covariance(node)[EARTH, EARTH] @ c_ep
        prior = problem.covariance[own, own]
        estimator = problem.start["estimator"]
        usual = (estimator["prior_sigma"] <= estimator["usual_sigma"])[own]
        aids = CORE + np.flatnonzero((usual & (prior.diagonal() > 0.0))[CORE:])
        errors = self._state.estimate[0, aids] - problem.mean[aids]
        gain = self._reveal(np.eye(problem.size)[aids], errors)
        self.covariance += gain @ prior[np.ix_(aids, aids)] @ gain.T

    def _reveal(self, rows: Array, errors: Array) -> Array:
        """Condition on these errors. Returns the gain."""
        projected = rows @ self.covariance
        gain = np.linalg.solve(projected @ rows.T, projected).T
        keep = np.eye(len(gain)) - gain @ rows
        self.covariance, all_errors = keep @ self.covariance @ keep.T, 0.0 * self._state.estimate
        all_errors[0, : len(gain)] = gain @ errors
        self._state = self._state.corrected(all_errors)
        return np.asarray(gain)

    def _row(self, block: slice, axis: int) -> Array:
        row = np.zeros(len(self.covariance))
        row[block] = self.c_en[:, axis]
        return row

    def variance(self, block: slice, axis: int) -> float:
        """Along north, east or down."""
        return float(self._row(block, axis) @ self.covariance @ self._row(block, axis))

    def inflate_heading(self, least_rad: float) -> None:
        row = self._row(TURN, 2)
        self.covariance += np.outer(row, row) * max(least_rad**2 - self.variance(TURN, 2), 0.0)

    def dilute(self, share: float) -> None:
        """Keep only this share of the information, for a filter that will have the same data."""
        size, core = len(self.covariance), np.arange(GYRO_DELAY)
        prior = self._found.linear.prior.covariance[:size, :size].copy()
        prior[TURN, TURN] = self.c_en * _LINEAR_RAD**2 @ self.c_en.T
        noise = self.covariance[:GYRO_DELAY, :GYRO_DELAY] / share
        self.covariance = backward.narrowed(prior, core, noise)

    def take(self, block: slice, axis: int, value_e: Array, sigma: float) -> None:
        """Have a part of the position or the velocity from elsewhere."""
        row, own = self._row(block, axis), self._state.r_e if block == PLACE else self._state.v_e
        errors = 0.0 * self._state.estimate
        errors[0, block] = row[block] * (row[block] @ (own[0] - value_e))
        keep, self._state = np.eye(len(row)) - np.outer(row, row), self._state.corrected(errors)
        self.covariance = keep @ self.covariance @ keep + np.outer(row, row) * sigma**2

    def hypothesis(self, heading_source: int, at_rest: bool) -> Hypothesis:
        if heading_source == NO_HEADING:  # an arbitrary heading is exact within the filter
            self._reveal(self._row(TURN, 2)[None], np.zeros(1))
        problem, (q_ep, v_e, r_e, estimate) = self._found.problem, (x[0] for x in self._state)
        hypothesis, size = copied(problem.start), problem.size
        estimator, control = hypothesis["estimator"], hypothesis["control"]
        mechanization.set_ecef(estimator["strapdown"], vec(r_e), vec(v_e), quat(q_ep))
        estimator["strapdown"]["held_height_m"] = wgs84.vertical(vec(r_e))[1]
        estimator["estimate"][MOVING:size] = estimate[MOVING:size]
        estimator["covariance"][:size, :size] = (self.covariance + self.covariance.T) / 2
        locate(estimator)
        position.set_origin(control, self._found.origin_lla)
        decide.begin(hypothesis, heading_source, at_rest)
        left_out = np.flatnonzero(roles_of(problem.start) == LEFT_OUT).tolist()
        decide.begin_held(control, problem.whole + left_out, problem.places, self._stamp_ns)
        for source in problem.whole:  # they have agreed with the fit
            status = control["statuses"][source]
            agreed_s = problem.window.span.duration_s
            status["level"]["confirmed_s"] = status["vertical"]["confirmed_s"] = agreed_s
        return hypothesis

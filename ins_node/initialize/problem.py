"""The least-squares problem of one window: its states, priors and noises.

The states are the filter's, then the sources' lasting errors in units of their sigma, and then the
error of the Earth's rate.
"""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import BODY_VELOCITY, EPOCH_S, OTHER, POSITION
from ins_node.aids.pose_model import POSITION_M
from ins_node.filter.backward import Errors
from ins_node.filter.propagation import GAP_BUMP_MPS2, GAP_YAW_ACCEL
from ins_node.fusion import hooks
from ins_node.fusion.hooks import FRAMED, LASTING_ROWS, LASTING_SHARES, SMOOTHED
from ins_node.fusion.hypothesis import Hypothesis, copied, new_hypotheses
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.inertial.states import MOVING
from ins_node.initialize.linear import Linear
from ins_node.initialize.residuals import Residuals
from ins_node.initialize.trajectory import SPEED, TURN, Trajectory, linearised
from ins_node.initialize.weights import Weights
from ins_node.initialize.window import ZARU, ZUPT, Window


def roles_of(start: Hypothesis) -> Array:
    return np.asarray(start["control"]["statuses"])["role"]


class Problem:
    def __init__(self, window: Window, start: Hypothesis) -> None:
        """`start` gives the mounting, the IMU's model and the aids' priors."""
        self.window, self.start = window, copied(start)
        self.sources = np.unique(window.sources).tolist()
        roles = roles_of(start)
        # Those whose own states apply
        self.whole = [s for s in self.sources if not (FRAMED[s] and roles[s] == BODY_VELOCITY)]
        for source in self.whole:
            hooks.join(self.start, source)
        self.models = new_hypotheses()  # which the aids are asked at, and may write to
        np.asarray(self.models)[0] = self.start
        estimator, statuses = self.models[0]["estimator"], self.start["control"]["statuses"]
        estimator["strapdown"]["ned"] = False
        self.by_parts = OTHER in roles[self.sources]
        self.places = self.by_parts or POSITION in roles[self.sources]
        fixes = window.events[roles[window.sources] == POSITION]
        heights_at = np.where(np.array(FRAMED)[fixes["source"]], POSITION_M + 2, 2)
        self.fixes_height = np.isfinite(fixes["value"][np.arange(len(fixes)), heights_at]).any()
        self.has_height = self.by_parts or self.fixes_height
        self.size = int(estimator["size"])
        self._times_s = np.asarray(statuses)["errors"]["times_s"]
        self._lasting_at = np.zeros(self._times_s.shape, int)
        lasting_s: list[float] = []
        for source in self.whole:
            lasts = LASTING_SHARES[source] and self._times_s[source, 0]
            for row in range(LASTING_ROWS[source] if lasts else 0):
                self._lasting_at[source, row] = self.size + len(lasting_s)
                lasting_s.append(self._times_s[source, row])
        self._lasting = np.arange(self.size, self.size + len(lasting_s))
        self._kept = np.exp(-window.steps.dt_s[:, None] / np.array(lasting_s))
        self.mean = np.append(estimator["estimate"][: self.size], np.zeros(len(lasting_s) + 3))
        self.covariance = np.zeros((len(self.mean), len(self.mean)))
        own = slice(self.size)
        self.covariance[own, own] = estimator["covariance"][own, own]
        self.covariance[self._lasting, self._lasting] = 1.0
        self._densities = self._process_noise()
        estimator["shaking"] = self._shaking()

    def _shaking(self) -> float:
        """As `propagation` has it: the variance of the velocity over a few tenths of a second."""
        span = self.window.span
        forces = np.diff(span.edges["velocity_i"], axis=0) / np.diff(span.time_s)[:, None]
        return 0.5 * float(np.median(np.sum(np.diff(forces, axis=0) ** 2, axis=1))) * EPOCH_S**2

    def _process_noise(self) -> Array:
        """Added to each variance per second, in each step."""
        estimator, edges, steps = self.models[0]["estimator"], self.window.edges, self.window.steps

        def mean(name: str) -> Array:
            return np.asarray(np.diff(edges[name], axis=0).T / steps.dt_s)

        densities = np.zeros((len(steps.dt_s), len(self.mean)))
        densities[:, : self.size] = estimator["noise"][: self.size]
        shaken = mean("vibration") * estimator["vibration_coupling"][:, None] ** 2 / mean("count")
        swept, blind_s = mean("rate_squared"), mean("blind_s") * steps.dt_s
        speeding = np.abs(np.sum(mean("velocity_i") ** 2, axis=0) - STANDARD_GRAVITY**2)
        angle = np.maximum(shaken[0], densities[:, TURN.start]) + estimator["turning_noise"] * swept
        angle += (swept + (GAP_YAW_ACCEL * blind_s) ** 2) * blind_s**2 / steps.dt_s
        speed = np.maximum(shaken[1], densities[:, SPEED.start])
        speed += estimator["swinging_noise"] * swept + estimator["speeding_noise"] * speeding
        speed += (GAP_BUMP_MPS2**2 + speeding) * blind_s**2 / steps.dt_s
        densities[:, TURN], densities[:, SPEED] = angle[:, None], speed[:, None]
        return densities

    def linear(self, path: Trajectory, prior: Errors, rows: Residuals, weights: Weights) -> Linear:
        window, count, eye = self.window, len(self.window.steps.dt_s), np.eye(len(self.mean))
        earth_rate = float(self.start["estimator"]["strapdown"]["earth_rate"])
        transitions, lasting = np.tile(eye, (count, 1, 1)), self._lasting
        transitions[:, lasting, lasting] = self._kept
        defects = path.estimate[1:] - transitions.diagonal(0, 1, 2) * path.estimate[:-1]
        transitions[:, :MOVING], defects[:, :MOVING] = linearised(path, window.steps, earth_rate)
        # Simpson's rule, with the mean of the transitions to a step's two ends for its middle
        noises = np.zeros_like(transitions)
        for carried in (eye, eye + transitions, transitions):
            spread = carried * np.sqrt(self._densities * window.steps.dt_s[:, None] / 6)[:, None]
            noises += spread @ spread.transpose(0, 2, 1)
        noises[:, lasting, lasting] = 1.0 - self._kept**2

        node_of, sources = window.node_of[rows.measurement], window.sources[rows.measurement]
        at, jacobian = self._lasting_at[sources, rows.row], rows.jacobian.copy()
        share = np.array(LASTING_SHARES)[sources] * (at > 0)
        sigma = share * np.sqrt((rows.given - rows.allowance) * np.maximum(weights.scale, 1.0))
        jacobian[np.arange(len(at)), at] += sigma
        residual = rows.residual + sigma * path.estimate[node_of, at]
        variance = self.variance(rows) * weights.scale * weights.inflation
        return Linear(prior, transitions, defects, noises, node_of, residual, jacobian, variance)

    def variance(self, rows: Residuals) -> Array:
        """Of the white noise, as it is stated."""
        window = self.window
        node_of, sources = window.node_of[rows.measurement], window.sources[rows.measurement]
        variance, step_s = rows.given.copy(), window.steps.dt_s[np.maximum(node_of - 1, 0)]
        variance[sources == ZUPT] += window.sway_mps[node_of[sources == ZUPT]] ** 2
        variance[sources == ZARU] *= EPOCH_S / step_s[sources == ZARU]
        for source in (each for each in self.sources if SMOOTHED[each]):
            spacing_s = window.span.duration_s / np.count_nonzero(window.sources == source)
            own = sources == source
            variance[own] /= np.tanh(0.5 * spacing_s / self._times_s[source, rows.row[own]])
        return variance

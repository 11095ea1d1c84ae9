"""The calibration that one run of the filter hands on to a new start."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ins_node.aids import registry
from ins_node.aids.control_status import POSITION, SENSOR
from ins_node.config.parameters import Config
from ins_node.filter import relocation
from ins_node.fusion import hooks, source_errors
from ins_node.fusion.hypothesis import Hypothesis, copied
from ins_node.geometry.vector import norm, vec
from ins_node.navigator import status

_WELL_FOUND = 0.3  # of its first sigma: starting from such an estimate adds next to nothing to it
_LATEST_IMU_S = 0.25  # no driver holds its samples longer: more is an offset between two clocks


class Learnt:
    """What the filter and the aids had found out by the end of a run."""

    def __init__(self, last: Hypothesis, config: Config, settled: bool = True) -> None:
        """A filter that was never `settled` has taken its own errors for calibration."""
        estimator, memory = last["estimator"], last["memory"]
        self._aids = copied(last)["aids"]
        self._estimate = estimator["estimate"].copy()
        self._sigmas = np.sqrt(np.abs(estimator["covariance"].diagonal()))
        self._rare = estimator["prior_sigma"] > estimator["usual_sigma"]
        self._mounting = estimator["q_pb"].copy(), estimator["base_p"].copy()
        self._verdicts, self._axes_fault = (
            memory["track"]["verdict"].copy(),
            memory["axes"]["fault"],
        )
        # A fault of the mounting was there before it showed, and has bent the estimates.
        self.misaligned = bool(self._axes_fault or memory["axes"]["askew"])
        if self.misaligned or memory["axes"]["faults_seen"] or not settled:
            self._sigmas[:] = math.inf
        self.lever_m2 = norm(vec(last["control"]["sensor_b"])) ** 2
        self._errors = np.asarray(last["control"]["statuses"])["errors"].copy()
        self.imu_late_s = imu_late_s(status.estimates(last), config)

    def tell(self, start: Hypothesis) -> None:
        """Every error state that will be needed joins now, so that all epochs have the same."""
        estimator, memory = start["estimator"], start["memory"]
        estimator["q_pb"][:], estimator["base_p"][:] = self._mounting
        memory["track"]["verdict"][:], memory["axes"]["fault"] = self._verdicts, self._axes_fault
        for number, _, module in registry.entries():
            if not (first := int(self._aids[module.name]["at"])):
                continue
            hooks.join(start, number)
            for i, state in enumerate(module.error_states):
                found, sigma = self._estimate[first + i], self._sigmas[first + i]
                rare = state.rare_sigma if abs(found) > 2.0 * state.sigma else 0.0
                at = start["aids"][module.name]["at"] + i
                if state.name and sigma < _WELL_FOUND * max(state.sigma, rare):
                    estimator["estimate"][at] = estimator["prior_mean"][at] = found
                elif self._rare[first + i] and not self.misaligned:  # and yet to be found
                    estimator["prior_sigma"][at] = state.rare_sigma
                    estimator["covariance"][at, at] = state.rare_sigma**2
        for number, had in enumerate(self._errors):
            errors = start["control"]["statuses"][number]["errors"]
            if had["lasting_at"]:
                errors["lasting_at"] = source_errors.join(estimator, hooks.LASTING_ROWS[number])
            if had["offset_at"]:
                errors["offset_at"] = source_errors.join(estimator, 3)
        for module in registry.modules():
            own, last = start["aids"][module.name], self._aids[module.name]
            if module.recall and (turn_rad := module.recall(start["control"], own, last)):
                relocation.turn(estimator, turn_rad)


def imu_late_s(estimates: Mapping[str, tuple[float, float]], config: Config) -> float:
    """Nothing is stamped before it happens, so fixes that seem early show that the IMU is late."""
    for entry in registry.having(POSITION, SENSOR):
        for state in entry.module.error_states:
            if state.parameter.endswith(".delay") and state.name in estimates:
                beyond_s, sigma_s = estimates[state.name]
                delay_s = beyond_s + (config.parameters().get(state.parameter) or 0.0)
                return -delay_s if 3.0 * sigma_s < -delay_s < _LATEST_IMU_S else 0.0
    return 0.0

"""The calibration that is kept between runs, as the prior of each error state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ins_node.aids import registry
from ins_node.aids.contract import Module
from ins_node.aids.control_status import DISTRUSTED
from ins_node.aids.error_states import DEGREES, ErrorState
from ins_node.config import run_time, schema
from ins_node.config.parameters import Config
from ins_node.filter import priors
from ins_node.filter.estimator import Estimator
from ins_node.fusion import hooks
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.inertial.states import ACCEL, GYRO, GYRO_DELAY, GYRO_SCALE
from ins_node.navigator.status import GYRO_DELAY_STATE, revealed

IMU = "imu"
# Shares of a state's usual sigma by which it may have changed, with load, wear and warmth
_BETWEEN_RUNS, _WITHIN_A_RUN = 0.3, 0.1
_OF_THE_IMU = [f"imu.{name}" for name in ("grade", "mount_rpy", "mount_xyz", "gyro_delay", "delay")]

Estimates = dict[str, tuple[float, float]]  # by name: a value and its sigma
_States = list[tuple[int, ErrorState]]


def _axes(first: int, name: str, factor: float) -> _States:
    return [
        (first + i, ErrorState(name.format(a), 0.0, factor=factor)) for i, a in enumerate("xyz")
    ]


_IMU_STATES = [*_axes(GYRO_SCALE, "gyro_scale_{}_ppm", -1e6), (GYRO_DELAY, GYRO_DELAY_STATE)]
_BIASES = _axes(GYRO, "gyro_bias_{}_deg_per_s", -DEGREES) + _axes(ACCEL, "accel_bias_{}_mps2", -1.0)


@dataclass(frozen=True)
class Group:
    """Of the IMU or of one aid. Its estimates are what remains beyond these parameters."""

    parameters: dict[str, Any]
    estimates: Estimates


def _parameters(config: Config, group: str) -> dict[str, Any]:
    """Those that are set. An aid's estimates are as seen from the IMU, so its own count too."""
    entries = [each for each in schema.walk(config.imu, "imu.") if each[0] in _OF_THE_IMU]
    if any(module.name == group and module.parameters for module in registry.modules()):
        entries += schema.walk(getattr(config, group), f"{group}.")
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, parameter, value in entries
        if value != parameter.default and not run_time.is_settable(name)
    }


def _lasting(module: Module[Any, Any], first: int) -> _States:
    """A state with no prior is set by a first reading, and is no calibration."""
    named = (s._replace(name=s.name or s.saved_as) for s in module.error_states)
    return [(at, state) for at, state in enumerate(named, first) if state.name and state.sigma]


def _narrow(estimator: Estimator, states: _States, saved: Estimates, share: float) -> None:
    """To no less than this share of their sigmas. They must not be correlated with others yet."""
    covariance = estimator["covariance"]
    for at, state in states:
        if state.name in saved and (usual := math.sqrt(covariance[at, at])):
            value, sigma = saved[state.name]
            value, sigma = (value - state.offset) / state.factor, sigma / abs(state.factor)
            widest = max(usual, estimator["rare_sigma"][at])
            if abs(value) < priors.PLAUSIBLE * widest:
                sigma = min(max(sigma, share * usual), widest)
                estimator["estimate"][at] = estimator["prior_mean"][at] = value
                estimator["prior_sigma"][at], covariance[at, at] = sigma, sigma**2


@dataclass(frozen=True)
class Calibration:
    groups: dict[str, Group] = field(default_factory=dict)

    def valid_for(self, config: Config) -> Calibration:
        """Without the groups whose parameters have been changed."""
        groups = self.groups.items()
        return Calibration({n: g for n, g in groups if g.parameters == _parameters(config, n)})

    def updated(self, leader: Hypothesis, config: Config) -> Calibration:
        """With what the filter has found since. A fault bends its estimates, so those are not."""
        estimator, control, axes = leader["estimator"], leader["control"], leader["memory"]["axes"]
        if axes["faults_seen"] or axes["askew"]:
            return self
        found = {IMU: dict(revealed(estimator, _IMU_STATES))}
        found[IMU].update(revealed(estimator, _BIASES, all_of_them=True))
        at_odds = {
            module.name
            for number, _, module in registry.entries()
            if control["statuses"][number]["mode"] == DISTRUSTED
        }
        for module in (each for each in registry.modules() if each.name not in at_odds):
            state = leader["aids"][module.name]
            found[module.name] = module.save(state) if module.save else {}
            if state["at"]:
                found[module.name].update(revealed(estimator, _lasting(module, state["at"])))
        groups = {
            name: Group(_parameters(config, name), self._estimates(name) | estimates)
            for name, estimates in found.items()
            if estimates
        }
        return Calibration(self.groups | groups)

    def give(self, start: Hypothesis) -> None:
        """Each state keeps its rare prior, which takes over if the vehicle has been altered."""
        states, saved = _IMU_STATES, self._estimates(IMU)
        for number, _, module in registry.entries():
            own, state = self._estimates(module.name), start["aids"][module.name]
            if own and not state["at"]:
                hooks.join(start, number)
                states, saved = states + _lasting(module, state["at"]), saved | own
                if module.restore:
                    module.restore(state, own)
        _narrow(start["estimator"], states, saved, _BETWEEN_RUNS)

    def give_biases(self, start: Hypothesis) -> None:
        """For a start that could not measure them, of an IMU that has stayed on."""
        _narrow(start["estimator"], _BIASES, self._estimates(IMU), _WITHIN_A_RUN)

    def _estimates(self, group: str) -> Estimates:
        return self.groups[group].estimates if group in self.groups else {}

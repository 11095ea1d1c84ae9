"""Brings parameters that were set at run time into hypotheses that were made with others."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.config.parameters import Config, aid_setup, new_rig
from ins_node.fusion.hypothesis import new_hypotheses
from ins_node.inertial.states import ATTITUDE, VELOCITY
from ins_node.monitors import axes_check


class Retuning:
    """The first config is the one that the navigator began with."""

    def __init__(self, config: Config) -> None:
        self._config, self._states = config, _configured(config)
        self._fields: set[tuple[str, str]] = set()  # of the aids' states, that have ever differed
        self._imu_changed = False

    def change(self, config: Config) -> None:
        old, self._states = self._states, _configured(config)
        for name in (module.name for module in registry.modules()):
            own, was = self._states[name], old[name]
            self._fields |= {
                (name, field)
                for field in own.dtype.names or ()
                if own[field].tobytes() != was[field].tobytes()
            }
        self._imu_changed = self._imu_changed or config.sensor != self._config.sensor
        self._config = config

    def apply(self, hypotheses: Array) -> None:
        for name, field in self._fields:
            hypotheses["aids"][name][field] = self._states[name][field][0]
        if self._imu_changed:
            noise, sensor = hypotheses["estimator"]["noise"], self._config.sensor
            noise[..., ATTITUDE : ATTITUDE + 3] = sensor.gyro_noise_rad_per_root_s**2
            noise[..., VELOCITY : VELOCITY + 3] = sensor.accel_noise_mps_per_root_s**2
        # What a disabled source has shown of the axes can no longer be refuted, and was probably
        # its own fault.
        axes = hypotheses["memory"]["axes"]
        axes["fault"][np.isin(axes["accused"], disabled_sources(self._config))] = axes_check.SOUND


def disabled_sources(config: Config) -> list[int]:
    return [
        number
        for number, source, module in registry.entries()
        if source.input and not getattr(getattr(config, module.name, None), "enabled", True)
    ]


def source_of(cause: str) -> int | None:
    """A source that the cause of a fault names, or whose aid it names. `gnss_2` is not `gnss`."""
    names = {e.module.name: e.number for e in reversed(registry.entries())}
    names |= {e.source.name: e.number for e in registry.entries()}
    named = [name for name in names if cause.startswith(f"{name}_")]
    return names[max(named, key=len)] if named else None


def _configured(config: Config) -> Array:
    blank, rig = new_hypotheses(), new_rig(config)
    for module in registry.modules():
        if module.configure:
            module.configure(blank[0]["aids"][module.name], aid_setup(config, module, rig))
    return np.asarray(np.asarray(blank)["aids"])

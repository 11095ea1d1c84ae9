"""The noise figures in Kalibr's imu.yaml, as this node's parameters."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from ins_node.config.yaml_entries import Entry, YamlText
from ins_node.geometry.wgs84 import STANDARD_GRAVITY

# Kalibr's biases walk without bound. One of instability s and time constant T starts off at
# s sqrt(2 / T), so any T serves that is long beside the time between aids.
_CORRELATION_TIME_S = 300.0
_WALK = math.sqrt(_CORRELATION_TIME_S / 2)
_FIGURES = {
    "gyroscope_noise_density": ("imu.gyro_noise", math.degrees(60.0)),
    "accelerometer_noise_density": ("imu.accel_noise", 60.0),
    "gyroscope_random_walk": ("imu.gyro_bias_instability", math.degrees(3600.0) * _WALK),
    "accelerometer_random_walk": ("imu.accel_bias_instability", 1e3 / STANDARD_GRAVITY * _WALK),
}
_HARMLESS = ("rostopic", "update_rate", "model")


def without_directive(text: str) -> str:
    """OpenCV begins its files with a line that is not YAML."""
    return re.sub(r"(?m)^%YAML:.*", "", text, count=1)


def is_kalibr(entries: Sequence[Entry]) -> bool:
    return any(entry.keys[-1] in _FIGURES for entry in entries if entry.keys)


def parameters(
    parsed: YamlText, entries: Sequence[Entry], warn: Callable[[str], None]
) -> dict[str, Any]:
    """Of the first IMU, where a chain has several."""
    figures = [entry for entry in entries if entry.keys and entry.keys[-1] in _FIGURES]
    own = [entry for entry in figures if entry.keys[:-1] == figures[0].keys[:-1]]
    values: dict[str, Any] = {}
    for keys, node, line in own:
        (name, factor), value = _FIGURES[keys[-1]], parsed.value(node)
        if name in values:
            raise parsed.error(line, f"{keys[-1]} is given twice")
        if isinstance(value, bool) or not isinstance(value, int | float) or value < 0:
            raise parsed.error(line, f"{keys[-1]} must be a number from 0 up, not {value!r:.80}")
        values[name] = float(f"{value * factor:.6g}")
    if any("instability" in name for name in values):
        values["imu.bias_correlation_time"] = _CORRELATION_TIME_S
    if missing := [key for key, (name, _) in _FIGURES.items() if name not in values]:
        warn(f"Kalibr's file has no {' or '.join(missing)}, so that of imu.grade holds.")
    others = [
        ".".join(entry.keys)
        for entry in entries
        if entry not in own and entry.keys and entry.keys[-1] not in _HARMLESS
        if not _changes_nothing(parsed.value(entry.node))
    ]
    if others:
        warn(f"Only one IMU's noise is taken from Kalibr's file, and not {', '.join(others):.300}.")
    return values


def _changes_nothing(value: Any) -> bool:
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        return all(x == (i == j) for i, row in enumerate(value) for j, x in enumerate(row))
    return not value

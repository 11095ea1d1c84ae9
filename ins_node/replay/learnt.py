"""learnt.yaml: the parameters of a replay, with what it found out about the vehicle."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from transforms3d.euler import quat2euler

from ins_node.aids import registry
from ins_node.aids.error_states import ErrorState
from ins_node.config import schema
from ins_node.config.parameter_writer import write_parameter_file
from ins_node.config.parameters import Config, beyond_defaults
from ins_node.errors import InsError
from ins_node.geometry.vector import exp, multiply
from ins_node.navigator.core import Navigator
from ins_node.navigator.findings import GRAVE_CAUSES
from ins_node.navigator.startup.learnt import imu_late_s
from ins_node.navigator.status import GYRO_DELAY_STATE

FILE_NAME = "learnt.yaml"
_CLEAR = 3.0  # sigmas from what was set: nearer, the estimate may be chance
_LOOKS = 32  # at the estimates, spread over the run: enough for a median
_MOUNTING = "imu.mount_rpy"
# Where setting a parameter would end its estimation and its doubt, this flag keeps them going.
_STILL_OPEN = "_is_estimate"
_AT_ODDS = ("_distrusted", "_axes")  # the endings of causes that discredit an aid's estimates
_BIAS_WALKS = {name: f"imu.{name}" for name in ("gyro_bias_instability", "accel_bias_instability")}
_HEADING = "The parameters of a replay, with what it learnt. The node and `ins replay` take them."
_DEFINITIONS = {name: parameter for name, parameter, _ in schema.walk(Config())}

_Estimates = Mapping[str, tuple[float, float]]


class _Lesson(NamedTuple):
    parameter: str
    value: Any
    evidence: str


class Learner:
    """Follows the estimates, since noise comes and goes and a new alignment forgets them all."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._looks: list[_Estimates] = []
        self._blocks, self._stride = 0, 1

    def look(self) -> None:
        """Call it after each block of solutions."""
        if self._blocks % self._stride == 0:
            self._looks.append(self._navigator.estimates)
            if len(self._looks) == _LOOKS:
                self._looks, self._stride = self._looks[::2], 2 * self._stride
        self._blocks += 1

    def write(self, path: Path, of_the_files: Collection[str]) -> dict[str, Any]:
        """Returns what was learnt. `of_the_files` are parameters that the files' headers gave."""
        given = beyond_defaults(self._navigator.config)
        kept = {name: value for name, value in given.items() if name not in of_the_files}
        notes, learnt = [_HEADING], {}
        for name, value, evidence in self._lessons():
            if _is_allowed(name, value):
                learnt[name] = value
                notes.append(f"{name} is from {evidence}.")
                if name + _STILL_OPEN in _DEFINITIONS:
                    kept[name + _STILL_OPEN] = True
        if not learnt:
            notes.append("The recording revealed nothing that differs from these parameters.")
        if any(name.startswith("initial.") for name in kept):
            notes.append("Those under initial say how this recording began. Check them for others.")
        write_parameter_file(path, kept | learnt, notes)
        return learnt

    def _lessons(self) -> Iterator[_Lesson]:
        navigator = self._navigator
        causes = list(navigator.notices)
        if any(cause in GRAVE_CAUSES for cause in causes):
            return  # with the IMU's axes wrong, so is every estimate
        latest = {k: v for look in (*self._looks, navigator.estimates) for k, v in look.items()}
        at_odds = {
            module.name
            for _, source, module in registry.entries()
            if any(source.name + ending in causes for ending in _AT_ODDS)
        }
        by_parameter: dict[str, list[ErrorState]] = {}
        sound = [m.error_states for m in registry.modules() if m.name not in at_odds]
        for state in itertools.chain([GYRO_DELAY_STATE], *sound):
            if state.parameter and state.name in latest:
                by_parameter.setdefault(state.parameter, []).append(state)
        delays = [s.name for p, of in by_parameter.items() if p.endswith(".delay") for s in of]
        if late_s := imu_late_s({name: latest[name] for name in delays}, navigator.config):
            # Every delay was measured against the IMU's stamps, which imu.delay moves.
            sigma_s = min(latest[name][1] for name in delays)
            latest |= {name: (latest[name][0] + late_s, latest[name][1]) for name in delays}
            evidence = f"fixes that seemed to come early: {_shown('imu_late_s', late_s, sigma_s)}"
            value = _rounded(navigator.config.imu.delay + late_s, sigma_s)
            yield _Lesson("imu.delay", value, evidence)
        clear = {
            name: states
            for name, states in by_parameter.items()
            if any(abs(latest[s.name][0] - s.offset) > _CLEAR * latest[s.name][1] for s in states)
        }
        for name, states in clear.items():
            # Any other angle was measured from the mounting in use, and falls with it.
            if name == _MOUNTING or _MOUNTING not in clear or _DEFINITIONS[name].unit != "deg":
                evidence = " and ".join(_shown(state.name, *latest[state.name]) for state in states)
                yield _Lesson(name, self._corrected(name, states, latest), evidence)
        sources = {f"{e.source.name}_sigma": e.source.noise_parameter for e in registry.entries()}
        # A source that is noisier than it states also makes the biases seem to walk.
        yield from list(_noise(navigator.config, self._looks, latest, sources)) or _noise(
            navigator.config, self._looks, latest, _BIAS_WALKS
        )

    def _corrected(self, name: str, states: list[ErrorState], estimates: _Estimates) -> Any:
        """The parameter with its estimates, each of which is what remains beyond it."""
        kind, given = _DEFINITIONS[name].kind, self._navigator.config.parameters()[name]
        if name == _MOUNTING:
            given = None  # turns do not add: they are gathered from zero, and then composed
        values = list(given or (0.0, 0.0, 0.0)) if kind == "vector" else [given or 0.0]
        for state in states:
            value, old = estimates[state.name][0], values[state.element]
            values[state.element] = (old or 1.0) * value if state.offset else old + value
        if name == _MOUNTING:
            x, y, z = map(math.radians, values)
            q = multiply(exp((x, y, z)), self._navigator.mounting.imu.q)
            values = [math.degrees(angle) for angle in quat2euler(q)]
        values = [_rounded(value, min(estimates[s.name][1] for s in states)) for value in values]
        return values if kind == "vector" else values[0]


def _noise(
    config: Config, looks: list[_Estimates], latest: _Estimates, parameters: Mapping[str, str]
) -> Iterator[_Lesson]:
    """Only noise that was raised is kept, and only if it was high for most of the run."""
    stated = config.parameters()
    for name, parameter in parameters.items():
        if parameter and name in latest:
            usual = statistics.median_low(look.get(name, (0.0, 0.0))[0] for look in looks or [{}])
            usual = math.degrees(usual) if _DEFINITIONS[parameter].unit == "deg" else usual
            if (value := float(f"{usual:.2g}")) > (stated[parameter] or 0.0):
                yield _Lesson(parameter, value, f"the median of {name} over the run")


def _is_allowed(name: str, value: Any) -> bool:
    try:
        _DEFINITIONS[name].check(name, value)
    except InsError:
        return False  # beyond its bounds, it is a fault and no calibration
    return True


def _rounded(value: float, sigma: float) -> float:
    """To a tenth of the sigma or finer."""
    return round(float(value), 1 - math.floor(math.log10(max(sigma, 1e-12)))) + 0.0


def _shown(name: str, value: float, sigma: float) -> str:
    return f"{name} {_rounded(value, sigma):g} +/- {sigma:.2g}"

"""What the navigator says about itself. The three classes are public."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import MODES, OUTCOMES, SourceStatus
from ins_node.aids.error_states import ErrorState
from ins_node.filter.estimator import Estimator
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.inertial.states import GYRO_DELAY

_REVEALED = 0.9  # of its first sigma: an error state this sure has been informed by some aid
GYRO_DELAY_STATE = ErrorState("gyro_delay_s", 0.0, parameter="imu.gyro_delay")  # sigma by grade


@dataclass(frozen=True)
class AlignmentResult:
    """The attitude at which navigation began, in degrees.

    Where north was found later, `heading` is the initial heading as that corrects it.
    """

    stamp_ns: int
    method: str  # gyrocompass, level, in_motion, given or memory
    duration_s: float
    roll: float
    pitch: float
    heading: float
    heading_sigma: float
    heading_source: str
    heading_stamp_ns: int  # when the heading was found
    # What less time at rest would have given: seconds, roll, pitch, heading and its sigma
    history: tuple[tuple[float, ...], ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class AidReport:
    """The same record for every aid. `outcome` and the next two describe its latest measurement."""

    received: int
    ignored: int  # never reached the filter: invalid, too late or on another clock
    used: int
    rejected: int
    resets: int
    outcome: str  # none, used, rejected or reset
    innovation: tuple[float, ...]  # three values, or more for a larger measurement
    test_ratio: float  # above 1 is an outlier
    standing: str = "waiting"  # or trusted, doubted, distrusted or silent
    # With ignored, used, rejected and resets, these add up to those received.
    thinned: int = 0  # so soon after the one before that it would add nothing
    outside: int = 0  # stamped before navigation began, while it aligned again, or after its end
    uninformative: int = 0  # it reached the filter, and there was nothing to learn from it


@dataclass(frozen=True)
class Status:
    state: str  # waiting, aligning, navigating or refused
    fault: str | None  # why it is refused
    alignment_progress: float  # 0 to 1
    heading_source: str
    position_known: bool
    at_rest: bool
    input_rate_hz: float | None  # by stamps
    mounting_source: str  # parameters, tf_static or assumed
    samples_read: int
    samples_used: int
    samples_dropped: int
    aids: dict[str, AidReport]  # those that have acted or received anything
    estimates: dict[str, tuple[float, float]]  # of the vehicle: value and sigma
    level: str = "ok"  # or warn or error
    message: str = ""  # the reason for that level
    faults: dict[str, str] = field(default_factory=dict)  # those going on now: messages by cause
    advice: str = ""  # while north is sought: how far it has come, or when to turn
    position_mode: str = "unknown"  # or acquiring, tracked, coasting or lost
    heading_mode: str = "arbitrary"  # or searching or known
    position_bound_m: float = math.inf  # 95 % bounds over all hypotheses; this one is level
    heading_bound_deg: float = 180.0


def aid_report(
    status: SourceStatus, rows: int, counts: Array, tally: tuple[int, int, int]
) -> AidReport:
    received, ignored, thinned = tally
    uninformative, used, rejected, resets = counts.tolist()
    outside = (
        received - ignored - thinned - uninformative - used - rejected - resets if received else 0
    )
    outcome, ratio = OUTCOMES[status["outcome"]], float(status["test_ratio"])
    innovation = tuple(status["innovation"][: max(rows, 3)].tolist())
    mode = MODES[status["mode"]] if status["mode"] else "waiting"
    released = received, ignored, used, rejected, resets, outcome, innovation, ratio, mode
    return AidReport(*released, thinned, outside, uninformative)


def revealed(
    estimator: Estimator, states: Iterable[tuple[int, ErrorState]], all_of_them: bool = False
) -> Iterator[tuple[str, tuple[float, float]]]:
    variances = estimator["covariance"].diagonal()
    prior_sigmas, usual_sigmas = estimator["prior_sigma"], estimator["usual_sigma"]
    for at, state in states:
        sigma = math.sqrt(max(variances.item(at), 0.0))
        widest = max(prior_sigmas.item(at), usual_sigmas.item(at))
        if state.name and (sigma < _REVEALED * widest or all_of_them):
            value = state.offset + state.factor * float(estimator["estimate"][at])
            yield state.name, (value, abs(state.factor) * sigma)


def estimates(hypothesis: Hypothesis) -> dict[str, tuple[float, float]]:
    estimator, control, aids = hypothesis["estimator"], hypothesis["control"], hypothesis["aids"]
    found = dict(revealed(estimator, [(GYRO_DELAY, GYRO_DELAY_STATE)]))
    for module in registry.modules():
        if first := aids[module.name]["at"]:
            found.update(revealed(estimator, enumerate(module.error_states, first)))
        if module.estimates:
            found |= module.estimates(estimator, control, aids[module.name])
    return found

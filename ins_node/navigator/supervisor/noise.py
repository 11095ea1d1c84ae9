"""Learns the noise of each sensor, and of its stamps, from the zigzag of its innovations.

Take the change of a residual between measurements, apart from the filter's own corrections. Minus
the product of two such changes has the sensor's white variance as its mean. An error of the filter
changes smoothly, and so cannot pass for noise.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.control_status import (
    USED,
    SourceStatus,
    noise_in_use,
)
from ins_node.filter.estimator import (
    Estimator,
    seconds_since,
)
from ins_node.geometry.vector import (
    dot,
    store,
    sub,
    vec,
)
from ins_node.inertial import states
from ins_node.inertial.linalg import inner

_LARGEST_FACTOR = 1e6  # on a variance: centimetres stated, and tens of metres true
_LONGEST_JITTER_S = 0.5  # stamps cannot wander further and stay in order
_USUAL_JITTER_S = 0.1  # where this much would be lost in the noise, nothing is learnt of it
_MEMORY = 30.0  # measurements: the variance is then known to about a third
_CHANGING_MEMORY = 10.0  # after an outlier; and for jitter, since the speed that shows it changes
_OUTLIER = 12.0  # one measurement counts as this many times the present variance at most
_FOLLOWS_S = 2.5  # measurements further apart than this are not compared
_DISPROVED = 2.0  # sigmas of an error state's first guess, which holds its estimate back


@kernel
def apply(estimator: Estimator, status: SourceStatus) -> None:
    """Put the noise that was measured in place of that stated."""
    measured, level, vertical = estimator["rows"], status["level"], status["vertical"]
    variance = measured["variance"]
    level["sigma"], vertical["sigma"] = math.sqrt(variance[0]), math.sqrt(variance[2])
    for row in range(measured["count"]):
        variance[row] *= noise_in_use(vertical if row == 2 else level)
    if status["jitter_s2"] > 0.0:
        speed2 = max(dot(vec(measured["slope"]), vec(measured["slope"])), 1e-12)
        measured["jitter_s2"] = max(status["jitter_s2"] - variance[0] / speed2, 0.0)
    # What is reported is an average, so that a passing excess raises no alarm.
    status["jitter_in_use_s2"] += (
        (measured["jitter_s2"] - status["jitter_in_use_s2"])
        / (3.0 * _MEMORY)
        * (measured["slope"][0] ** 2 + measured["slope"][1] ** 2 > 1.0)
    )


@kernel
def _zigzag(one: float, other: float) -> float:
    """Minus the product. A lone large change, as at a step, is no zigzag."""
    most = 4.0 * min(one * one, other * other)
    return min(max(-one * other, -most), most)


@kernel
def _learnt(variance: float, seen: float, least: float, share: float, most: float) -> float:
    now = max(variance, least)
    return max(variance + share * (min(max(seen, -now), most * now) - variance), 0.0)


@kernel
def learn(estimator: Estimator, status: SourceStatus) -> None:
    """Call it before the measurement is fused, with the noise applied."""
    measured, left, before = estimator["rows"], status["left"], vec(status["change"])
    change = sub(vec(measured["residual"]), vec(left))
    store(status["change"], change)
    store(left, vec(measured["residual"]))
    follows = seconds_since(estimator, status["stamp_ns"]) < _FOLLOWS_S
    status["pairs"] = status["pairs"] + 1 if follows else min(status["pairs"], 0)
    if status["pairs"] < 2:
        return
    share = 1.0 / min(status["counts"][USED] + 5.0, _MEMORY)
    level, vertical = status["level"], status["vertical"]
    seen = _zigzag(change[0], before[0]) + _zigzag(change[1], before[1])
    seen /= min(measured["count"], 2)
    north, east, _ = vec(measured["slope"])
    speed2, white = north * north + east * east, float(measured["variance"][0])
    # The more outliers there have lately been, the less each is one, and the staler the past.
    wild = seen > _OUTLIER * (white + measured["jitter_s2"] * speed2)
    status["outliers"] = min(max(status["outliers"] + (1.0 if wild else -0.3), 0.0), 5.0)
    most = _OUTLIER * 4.0 ** max(status["outliers"] - 1.0, 0.0)
    share = max(share, status["outliers"] / _CHANGING_MEMORY)
    showing = speed2 * _USUAL_JITTER_S**2 / white
    if showing > 0.1:  # stamps err along the track, so the sensor's own noise shows across it
        x, y = north / math.sqrt(speed2), east / math.sqrt(speed2)
        along = _zigzag(change[0] * x + change[1] * y, before[0] * x + before[1] * y)
        seen = _zigzag(change[1] * x - change[0] * y, before[1] * x - before[0] * y)
        weight = max(share, 1.0 / _CHANGING_MEMORY) * min(1.0, showing)
        along = _learnt(status["jitter_s2"] * speed2 + white, along, white, weight, most)
        status["jitter_s2"] = min(max((along - white) / speed2, 0.0), _LONGEST_JITTER_S**2)
    factor = _learnt(level["noise_factor"], seen / level["sigma"] ** 2, 1.0, share, most)
    level["noise_factor"] = factor = min(factor, _LARGEST_FACTOR)
    level["most_noise_factor"] = max(level["most_noise_factor"], factor)
    if measured["count"] > 2:  # one row learns slowly, and is seldom much better than the others
        seen = _zigzag(change[2], before[2]) / vertical["sigma"] ** 2
        own = _learnt(vertical["noise_factor"], seen, 1.0, share, most)
        vertical["noise_factor"] = min(max(own, 0.5 * factor), _LARGEST_FACTOR)


@kernel
def note_fused(estimator: Estimator, status: SourceStatus, error: Array) -> None:
    """What a correction leaves of the residual."""
    jacobian = estimator["rows"]["jacobian"]
    for row in range(min(estimator["rows"]["count"], 3)):
        status["left"][row] -= inner(jacobian[row], error)


@kernel
def allow_the_rare(estimator: Estimator, disputed: bool) -> None:
    """Widen an aid's error state whose usual sigma the data, or a dispute, have disproved."""
    jacobian, rare = estimator["rows"]["jacobian"], estimator["rare_sigma"]
    for i in range(states.CORE, estimator["size"]):
        involved = disputed and (jacobian[0, i] != 0.0 or jacobian[1, i] != 0.0)
        usual = estimator["usual_sigma"]
        if involved or abs(estimator["estimate"][i]) > _DISPROVED * usual[i]:
            estimator["covariance"][i, i] += rare[i] ** 2
            usual[i] = math.inf


@kernel
def reopen_the_rare(estimator: Estimator, suspect: bool) -> None:
    """These states were found with a heading that has failed. If `suspect`, they may be why."""
    covariance, rare = estimator["covariance"], estimator["rare_sigma"]
    for i in range(states.CORE, estimator["size"]):
        sigma = rare[i] if suspect else min(rare[i], estimator["usual_sigma"][i])
        covariance[i, i] = max(covariance[i, i], sigma**2)

"""Learns the noise from the innovations: of each sensor, of its stamps, and of the IMU's biases.

The two kinds leave different traces. A noisy sensor makes the innovations zigzag, while biases
that wander make the filter correct them the same way again and again.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.situation import (
    EPOCH_S,
    USED,
    Standing,
    noise_in_use,
)
from ins_node.geometry.vector import (
    dot,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import states
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    seconds_since,
)
from ins_node.navigator.supervisor.records import Wander

_LARGEST_FACTOR = 1e6  # on a variance: centimetres stated, and tens of metres true
_LONGEST_JITTER_S = 0.5  # stamps cannot wander further and stay in order
_USUAL_JITTER_S = 0.1  # where this much would be lost in the noise, nothing is learnt of it
_MEMORY = 30.0  # measurements: the variance is then known to about a third
_OUTLIER = 12.0  # one measurement counts as this many times the present variance at most
_TILT_MEMORY_S = 30.0  # how long a steady acceleration lasts
_FOLLOWS_S = 2.5  # measurements further apart than this are not compared


@kernel
def apply(estimator: Estimator, standing: Standing) -> None:
    """Put the noise that was measured in place of that stated."""
    measured = estimator["rows"]
    standing["level"]["sigma"] = math.sqrt(measured["variance"][0])
    standing["vertical"]["sigma"] = math.sqrt(measured["variance"][2])
    for row in range(measured["count"]):
        measured["variance"][row] *= noise_in_use(
            standing["vertical"] if row == 2 else standing["level"]
        )
    speed2 = dot(vec(measured["slope"]), vec(measured["slope"]))
    if speed2 > 0.0:
        measured["jitter_s2"] = max(standing["jitter_s2"] - measured["variance"][0] / speed2, 0.0)
        standing["jitter_in_use_s2"] = max(
            standing["jitter_in_use_s2"] * (1 - 1 / _MEMORY), measured["jitter_s2"]
        )


@kernel
def _zigzag(one: float, other: float) -> float:
    """Minus the product. A lone large change, as at a step, is no zigzag."""
    most = 4.0 * min(one * one, other * other)
    return min(max(-one * other, -most), most) * 1.0


@kernel
def _learnt(variance: float, seen: float, least: float, share: float, most: float) -> float:
    now = max(variance, least)
    return max(variance + share * (min(max(seen, -now), most * now) - variance), 0.0)


@kernel
def learn_source(estimator: Estimator, standing: Standing) -> None:
    """Call it before the measurement is fused, with the noise applied.

    Take the change of a residual between measurements, apart from the filter's own corrections.
    Minus the product of two such changes has the sensor's white variance as its mean. An error of
    the filter changes smoothly, and so cannot pass for noise.
    """
    measured, left, before = estimator["rows"], standing["left"], vec(standing["change"])
    change = sub(vec(measured["residual"]), vec(left))
    store(standing["change"], change)
    store(left, vec(measured["residual"]))
    follows = seconds_since(estimator, standing["stamp_ns"]) < _FOLLOWS_S
    standing["pairs"] = standing["pairs"] + 1 if follows else min(standing["pairs"], 0)
    if standing["pairs"] < 2:
        return
    share = 1.0 / min(standing["counts"][USED] + 5.0, _MEMORY)
    level, vertical = standing["level"], standing["vertical"]
    seen = (_zigzag(change[0], before[0]) + _zigzag(change[1], before[1])) / min(
        measured["count"], 2
    )
    north, east, _ = vec(measured["slope"])
    speed2, white = north * north + east * east, float(measured["variance"][0])
    wild = seen > _OUTLIER * (white + measured["jitter_s2"] * speed2)
    standing["zigzags"] = min(max(standing["zigzags"] + (1.0 if wild else -0.3), 0.0), 5.0)
    most = _OUTLIER * 4.0 ** max(
        standing["zigzags"] - 1.0, 0.0
    )  # the more there are, the less of an outlier
    if (
        standing["zigzags"] > 1.0 and wild and 16.0 * seen > level["miss"] ** 2
    ):  # it is the sensor's noise, and no dispute
        level["odds_s"] = 0.0
    if speed2 * _USUAL_JITTER_S**2 > 0.1 * white:
        along = (
            _zigzag(change[0] * north + change[1] * east, before[0] * north + before[1] * east)
            / speed2
        )
        seen = (
            _zigzag(change[1] * north - change[0] * east, before[1] * north - before[0] * east)
            / speed2
        )
        weight = max(share, 0.1) * min(1.0, speed2 * _USUAL_JITTER_S**2 / white)
        jitter_s2 = (
            _learnt(standing["jitter_s2"] * speed2 + white, along, white, weight, most) - white
        )
        standing["jitter_s2"] = min(max(jitter_s2 / speed2, 0.0), _LONGEST_JITTER_S**2)
    factor = _learnt(level["noise_factor"], seen / level["sigma"] ** 2, 1.0, share, most)
    level["noise_factor"] = min(factor, _LARGEST_FACTOR)
    level["most_noise_factor"] = max(level["most_noise_factor"], level["noise_factor"])
    if measured["count"] > 2:
        seen = _zigzag(change[2], before[2]) / vertical["sigma"] ** 2
        vertical["noise_factor"] = min(
            _learnt(vertical["noise_factor"], seen, 1.0, share, most), _LARGEST_FACTOR
        )


@kernel
def note_fused(estimator: Estimator, standing: Standing, error: Array) -> None:
    """What a correction leaves of the residual."""
    jacobian = estimator["rows"]["jacobian"]
    for row in range(min(estimator["rows"]["count"], 3)):
        for i in range(len(error)):
            standing["left"][row] -= jacobian[row, i] * error[i]


@kernel
def note_biases(estimator: Estimator, wander: Wander, before: Array, error: Array) -> None:
    """`before` holds the variances of the biases before the correction."""
    for i in range(6):
        at = states.GYRO + i
        wander["corrected"][i] += error[at]
        wander["expected"][i] += max(before[i] - estimator["covariance"][at, at], 0.0)


@kernel
def learn_biases(estimator: Estimator, wander: Wander) -> None:
    """Once an epoch."""
    covariance, noise, knob = estimator["covariance"], estimator["noise"], estimator["knob"]
    keep, turned_e = 1.0 - EPOCH_S / knob[4], vec(wander["turned_e"])
    tilted_rad2 = dot(turned_e, turned_e) - dot(turned_e, local_axes(estimator)[2]) ** 2
    faded_rad2 = wander["tilt_excess_rad2"] * (1.0 - EPOCH_S / _TILT_MEMORY_S)
    wander["tilt_excess_rad2"] = max(tilted_rad2 - 9.0 * wander["turn_expected"], faded_rad2)
    store(wander["turned_e"], scale(vec(wander["turned_e"]), keep))
    wander["turn_expected"] *= keep * keep
    for i in range(6):
        at, stated = states.GYRO + i, wander["stated"][i]
        surprise = wander["corrected"][i] ** 2 / (
            knob[5] * max(wander["expected"][i], knob[17] * noise[at] * knob[4]) + 1e-300
        )
        most = stated * (knob[8] if i < 3 else knob[9])
        if surprise > 1.0 and noise[at] < most:
            growth = EPOCH_S * min(surprise, 3.0) / knob[6]
            noise[at] *= 1.0 + growth
            wander["most"][i] = max(wander["most"][i], noise[at])
            covariance[at, at] += min(growth * covariance[at, at] * knob[10], most * EPOCH_S)
        else:
            noise[at] = max(stated, noise[at] * (1.0 - EPOCH_S / knob[7]))
        wander["corrected"][i] *= keep
        wander["expected"][i] *= keep * keep


@kernel
def allow_the_rare(estimator: Estimator, disputed: bool) -> None:
    """Widen an aid's error state whose usual sigma the data, or a dispute, have disproved."""
    measured = estimator["rows"]
    for i in range(states.CORE, estimator["size"]):
        if estimator["rare_sigma"][i]:
            involved = disputed and (
                measured["jacobian"][0, i] != 0.0 or measured["jacobian"][1, i] != 0.0
            )
            if (
                involved
                or abs(estimator["estimate"][i])
                > estimator["knob"][11] * estimator["usual_sigma"][i]
            ):
                estimator["covariance"][i, i] += estimator["rare_sigma"][i] ** 2
                estimator["rare_sigma"][i] = 0.0

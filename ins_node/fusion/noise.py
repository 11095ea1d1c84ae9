"""Estimates the noise of each source, upwards and downwards: see docs/theory.md, "Noise"."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.control_status import HEADING, POSITION, USED, Noise, SourceStatus, raised_noise
from ins_node.filter.estimator import Estimator, seconds_since
from ins_node.fusion.hooks import LASTING_ROWS, LASTING_SHARES, LEAST_NOISE
from ins_node.geometry.vector import dot, vec, wrap
from ins_node.inertial.linalg import inner

_LARGEST_FACTOR = 1e6  # on a variance: centimetres stated, and tens of metres true
_LONGEST_JITTER_S = 0.5  # stamps cannot wander further and stay in order
_USUAL_JITTER_S = 0.1  # where this much would be lost in the noise, nothing is learnt of it
NOTABLE_JITTER_S = 0.05  # more than a scheduler adds
_FEW = 5.0  # measurements
MEMORY = 30.0  # measurements: the variance is then known to about a third
_CHANGING_MEMORY = 10.0  # after an outlier; and for jitter, since the speed that shows it changes
_OUTLIER = 12.0  # one measurement counts as this many times the present variance at most
_QUIET = 0.02  # of the variance: chance gives two such changes in a row under once in a hundred
_FOLLOWS_S = 2.5  # measurements further apart than this are not compared
_MOST_EXCESS = math.log(25.0)  # five times the sigma. More is a fault
_USUAL_NIS = 1.3  # of a row. A margin above 1, so that chance leaves the excess at zero


@kernel
def excess(status: SourceStatus, row: int) -> float:
    """The factor on a row's lasting error or drift; or on its white noise, where it has neither."""
    return math.exp(status["noise"]["log_excess"][row])


@kernel
def _share(count: int) -> float:
    """Of the latest measurement in a running mean, which begins with the weight of five."""
    return 1.0 / min(count + _FEW, MEMORY)


@kernel
def stamps_on_arrival(status: SourceStatus) -> bool:
    """A receiver measures at a steady rate, so stamps that zigzag are probably late."""
    noise = status["noise"]
    return bool(noise["intervals"] >= _FEW and noise["uneven_s2"] > NOTABLE_JITTER_S**2)


@kernel
def apply(estimator: Estimator, status: SourceStatus, source: int) -> None:
    """Put the noise that was estimated in place of that given."""
    measured, noise = estimator["rows"], status["noise"]
    variance = measured["variance"]
    status["level"]["sigma"] = math.sqrt(max(measured["given"][0], measured["given"][1]))
    status["vertical"]["sigma"] = math.sqrt(measured["given"][2])
    for row in range(measured["count"]):
        given, factor = measured["given"][row], raised_noise(status, row)
        if not given:
            continue
        if factor == 1.0:
            # Innovations bound the noise from above. So does this one, or it might be rejected.
            most = max(
                2.0 * noise["mean_square"][row], 0.25 * measured["residual"][row] ** 2 / given
            )
            least = LEAST_NOISE[source] + measured["allowance"][row] / given
            factor = min(max(most, least), 1.0)
        if not (LASTING_SHARES[source] and row < LASTING_ROWS[source]):
            factor *= excess(status, row)
        variance[row] = factor * given
    at, jitter_s2 = measured["delay_at"], noise["jitter_s2"]
    if at and stamps_on_arrival(status):
        sigma_s = math.sqrt(max(estimator["covariance"][at, at], 0.0))
        if (abs(estimator["estimate"][at]) + 2.0 * sigma_s) ** 2 > noise["uneven_s2"]:
            jitter_s2 = max(jitter_s2, noise["uneven_s2"])  # a delay this long can vary so much
    if jitter_s2 > 0.0:
        speed2 = max(dot(vec(measured["slope"]), vec(measured["slope"])), 1e-12)
        white = measured["given"][0] * raised_noise(status, 0)
        measured["jitter_s2"] = max(jitter_s2 - white / speed2, 0.0)


@kernel
def note_innovation(
    estimator: Estimator, status: SourceStatus, used: bool, moving: bool, steady: bool
) -> None:
    """After the test. At rest most sensors are better than they will be, so nothing is lowered.

    Beside an IMU that is `steady` enough to find north, innovations on one side are the sensor's.
    """
    measured, noise = estimator["rows"], status["noise"]
    noise["in_motion"] += moving
    for row in range(measured["count"]):
        if not measured["given"][row]:
            continue
        residual = measured["residual"][row]
        change = min(residual**2 / measured["given"][row], _OUTLIER) - noise["mean_square"][row]
        if moving or change > 0.0:
            noise["mean_square"][row] += change * _share(noise["in_motion"])
        if used and moving:
            # Innovations that stay on one side are no noise, and must not be learnt away.
            stray = residual / math.sqrt(measured["innovation_variance"][row]) - noise["mean"][row]
            noise["mean"][row] += stray / _CHANGING_MEMORY
            of_mean = noise["mean"][row] ** 2 * (2.0 * _CHANGING_MEMORY - 1.0)
            nis = max(stray**2, of_mean) if steady else stray**2
            more = noise["log_excess"][row] + (min(nis, _OUTLIER) - _USUAL_NIS) / MEMORY
            noise["log_excess"][row] = min(max(more, 0.0), _MOST_EXCESS)
    if measured["slope"][0] ** 2 + measured["slope"][1] ** 2 > 1.0:
        # What is reported is an average, so that a passing excess raises no alarm.
        change = measured["jitter_s2"] - noise["jitter_in_use_s2"]
        noise["jitter_in_use_s2"] += change / (3.0 * MEMORY)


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
def note_stamp(noise: Noise, stamp_ns: int) -> None:
    """Jitter makes a long interval follow a short one. A missing measurement does not."""
    interval_s, noise["stamp_ns"] = (stamp_ns - noise["stamp_ns"]) * 1e-9, stamp_ns
    if interval_s < _FOLLOWS_S:
        noise["intervals"] += 1
        share = 1.0 / min(noise["intervals"], 2.0 * MEMORY)
        noise["mean_interval_s"] += share * (interval_s - noise["mean_interval_s"])
        mean_s, before_s = noise["mean_interval_s"], noise["interval_s"] or interval_s
        seen = _zigzag(interval_s - mean_s, before_s - mean_s)
        noise["uneven_s2"] += share * (seen - noise["uneven_s2"])
        noise["interval_s"] = interval_s


@kernel
def learn(estimator: Estimator, status: SourceStatus) -> None:
    """The white noise, from the zigzag of the residuals. Call it before the update."""
    measured, noise = estimator["rows"], status["noise"]
    given, white, change = measured["given"], noise["white"], noise["change"]
    before, level = vec(change), 0.0
    follows = seconds_since(estimator, status["stamp_ns"]) < _FOLLOWS_S
    noise["pairs"] = noise["pairs"] + 1 if follows else min(noise["pairs"], 0)
    share, most = _trust(status)
    for row in range(measured["count"]):
        earlier, change[row] = change[row], measured["residual"][row] - noise["left"][row]
        change[row] = wrap(change[row]) if status["role"] == HEADING else change[row]
        noise["left"][row] = measured["residual"][row]
        seen = _zigzag(change[row], earlier) / given[row] if given[row] else 0.0
        if row < 2:
            level += seen
        elif noise["pairs"] >= 2:
            white[row] = min(_learnt(white[row], seen, 1.0, share, most), _LARGEST_FACTOR)
    if noise["pairs"] < 2:
        return
    stated, (north, east, _) = max(given[0], given[1]), vec(measured["slope"])
    seen = level * stated / (2.0 if given[0] and given[1] else 1.0)
    speed2, in_use = north * north + east * east, stated * raised_noise(status, 0)
    # The more outliers there have lately been, the less each is one, and the staler the past.
    wild = seen > _OUTLIER * (in_use + measured["jitter_s2"] * speed2)
    noise["outliers"] = min(max(noise["outliers"] + (1.0 if wild else -0.3), 0.0), 5.0)
    share, most = _trust(status)
    showing = speed2 * _USUAL_JITTER_S**2 / in_use
    if showing > 0.1:  # stamps err along the track, so the sensor's own noise shows across it
        x, y = north / math.sqrt(speed2), east / math.sqrt(speed2)
        along = _zigzag(change[0] * x + change[1] * y, before[0] * x + before[1] * y)
        seen = _zigzag(change[1] * x - change[0] * y, before[1] * x - before[0] * y)
        weight = max(share, 1.0 / _CHANGING_MEMORY) * min(1.0, showing)
        along = _learnt(noise["jitter_s2"] * speed2 + in_use, along, in_use, weight, most)
        noise["jitter_s2"] = min(max((along - in_use) / speed2, 0.0), _LONGEST_JITTER_S**2)
    white[0] = white[1] = min(_learnt(white[0], seen / stated, 1.0, share, most), _LARGEST_FACTOR)
    largest = max(change[0] ** 2 + change[1] ** 2, before[0] ** 2 + before[1] ** 2)
    if largest < _QUIET * (white[0] - 1.0) * stated:  # the noise that was raised is over
        white[0] = white[1] = 0.5 * white[0]
        white[2] *= 0.5
    white[2] = max(white[2], 0.5 * white[0])  # one row learns slowly, and is seldom much better
    noise["most_white"] = max(noise["most_white"], white[0])


@kernel
def _trust(status: SourceStatus) -> tuple[float, float]:
    """The share of the latest zigzag in the mean, and how many times the mean it may count as.

    Both are large where little speaks for the noise in use: after outliers, and for the first
    positions at rest. Under way, those zigzag until the velocity is found.
    """
    used, outliers = status["counts"][USED], float(status["noise"]["outliers"])
    new = status["role"] == POSITION and not status["noise"]["in_motion"]
    doubt = max(outliers, _FEW - used) if new else outliers
    return max(_share(used), doubt / _CHANGING_MEMORY), _OUTLIER * 4.0 ** max(doubt - 1.0, 0.0)


@kernel
def note_fused(estimator: Estimator, status: SourceStatus, error: Array) -> None:
    """What a correction leaves of the residual."""
    jacobian = estimator["rows"]["jacobian"]
    for row in range(estimator["rows"]["count"]):
        status["noise"]["left"][row] -= inner(jacobian[row], error)

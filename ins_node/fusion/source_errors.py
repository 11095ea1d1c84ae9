"""The errors that any source may have in its rows: one that lasts, and an offset from its peers.

Both join the filter when they are first needed. See docs/theory.md, "Lasting errors".
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    AT_REST,
    POSITION,
    USED,
    ControlStatus,
    SourceStatus,
    raised_noise,
)
from ins_node.filter import propagation, update
from ins_node.filter.estimator import Estimator, local_axes, seconds_since
from ins_node.fusion import noise
from ins_node.fusion.hooks import LASTING_ROWS, LASTING_SHARES, SMOOTHED
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import ZERO, scale, store, vec
from ins_node.inertial import states
from ins_node.inertial.linalg import add_square

# A variance that rises or falls by these factors is that of a new error. Estimates of it vary less.
_STEP, _FALL = 2.0, 16.0
_MOST_WHITE = 0.5  # of a stated variance: what proves to be white noise does not last as well
_SHORTEST_S = 0.01  # between measurements that are taken in at one IMU sample
_USUAL_S = 60.0  # for which a rise in the stated sigma counts as one, and the error lasts


@kernel
def join(estimator: Estimator, count: int) -> int:
    """Returns the place of these new states, which are zero until they get noise."""
    for _ in range(count):
        update.add_state(estimator, 0.0, 0.0, 0.0)
    return int(estimator["size"]) - count


@kernel
def _risen(status: SourceStatus, stated: float, share: float) -> float:
    """The part of a stated variance that is beyond the usual. A placeholder has none."""
    errors = status["errors"]
    usual = errors["usual_stated"] or stated
    if not stated:
        return 0.0
    if share:
        errors["usual_stated"] = usual * (stated / usual) ** share
    return float(max(1.0 - (_STEP * usual / stated) ** 2, 0.0))


@kernel
def is_new(status: SourceStatus) -> bool:
    """Whether it is a source of position that has been noisy from its first measurements."""
    noisy = status["role"] == POSITION and raised_noise(status, 0) > 1.0
    return bool(noisy and status["counts"][USED] < noise.MEMORY)


@kernel
def inflate_position(
    estimator: Estimator, control: ControlStatus, step_e: Vec3, at: int, against: float
) -> None:
    """By a step of this sigma, which every frame takes too, and which state `at` may undo."""
    sigmas = np.zeros(estimator["size"])
    sigmas[at] = -against
    store(sigmas, step_e, states.POSITION)
    for anchor in control["anchors"]:
        if anchor:
            store(sigmas, step_e, anchor)
    add_square(estimator["covariance"], sigmas)


@kernel
def propagate(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Bring its lasting errors up to this measurement, whose rows have been filled."""
    estimator, status = hypothesis["estimator"], hypothesis["control"]["statuses"][source]
    errors, count, share = status["errors"], LASTING_ROWS[source], LASTING_SHARES[source] ** 2
    if not errors["times_s"][0]:
        return
    elapsed_s = seconds_since(estimator, errors["stamp_ns"])
    errors["stamp_ns"], moving = estimator["stamp_ns"], hypothesis["control"]["motion"] != AT_REST
    for row in range(count if SMOOTHED[source] else 0):
        # White noise with the same density at low frequencies
        half = 0.5 * max(elapsed_s, _SHORTEST_S) / errors["times_s"][row]
        estimator["rows"]["r_inflation"][row] = 1.0 / math.tanh(half)
    risen = _risen(status, event["stated"], min(elapsed_s, 1.0) / _USUAL_S if moving else 0.0)
    risen *= 1.0 - share
    if not errors["lasting_at"]:
        if not share + risen:
            return
        errors["lasting_at"] = join(estimator, count)
    for row in range(count):
        had, given = errors["variance"][row], estimator["rows"]["given"][row]
        own = share * raised_noise(status, row) * noise.excess(status, row)
        own *= 1.0 - _MOST_WHITE * min(status["noise"]["white"][row], 1.0)
        due = (own + risen) * (given - estimator["rows"]["allowance"][row]) if given else had
        rate = (own / errors["times_s"][row] + risen / _USUAL_S) / (own + risen or 1.0)
        keep = math.exp(-elapsed_s * rate)
        variance = due + keep * keep * (had - due)
        unseen = is_new(status) and due > had > 0.0
        if unseen or due > _STEP * had:  # more error comes on top of what was there
            variance = due
        elif had > _FALL * due:  # and far less leaves little of that
            keep, variance = keep * due / had, due
        at, more = errors["lasting_at"] + row, max(variance - keep * keep * had, 0.0)
        errors["variance"][row] = variance
        if unseen:  # that error was there all along, so the position has taken it in
            step_e = scale(local_axes(estimator)[row % 3], math.sqrt(more) if row < 3 else 0.0)
            inflate_position(estimator, hypothesis["control"], step_e, at, math.sqrt(more))
        else:
            propagation.decay(estimator, at, keep, more)


@kernel
def forget(estimator: Estimator, status: SourceStatus, count: int) -> None:
    """The lasting errors were estimated against a solution that is being given up."""
    errors = status["errors"]
    for row in range(count if errors["lasting_at"] else 0):
        propagation.decay(estimator, errors["lasting_at"] + row, 0.0, errors["variance"][row])


@kernel
def add_to_rows(estimator: Estimator, status: SourceStatus, source: int) -> None:
    """Complete the rows that an aid has filled, with these states and the estimated noise."""
    measured, errors = estimator["rows"], status["errors"]
    for at, count in ((errors["lasting_at"], LASTING_ROWS[source]), (errors["offset_at"], 3)):
        for row in range(count if at else 0):
            if measured["given"][row]:
                measured["residual"][row] += estimator["estimate"][at + row]
                measured["jacobian"][row, at + row] = 1.0
    noise.apply(estimator, status, source)


@kernel
def lasting(estimator: Estimator, status: SourceStatus) -> Vec3:
    """The estimate, in the first three rows."""
    at = status["errors"]["lasting_at"]
    return vec(estimator["estimate"], at) if at else ZERO


@kernel
def offset(estimator: Estimator, status: SourceStatus) -> Vec3:
    at = status["errors"]["offset_at"]
    return vec(estimator["estimate"], at) if at else ZERO


@kernel
def lasting_nis(estimator: Estimator, status: SourceStatus, first: int, end: int) -> float:
    """Of the estimates of its lasting errors in these rows, against their sigmas."""
    errors, total = status["errors"], 0.0
    for row in range(first, end if errors["lasting_at"] else 0):
        if errors["variance"][row]:
            total += (
                estimator["estimate"][errors["lasting_at"] + row] ** 2 / errors["variance"][row]
            )
    return total

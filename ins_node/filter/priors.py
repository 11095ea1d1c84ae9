"""Priors with long tails: a usual sigma, and a rare one that replaces it when the data favour that.

See docs/theory.md, "Rare values".
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.filter import propagation, rows, update
from ins_node.filter.estimator import Estimator, seconds_since
from ins_node.geometry.vector import norm, vec
from ins_node.inertial.states import CORE, GYRO_DELAY, GYRO_SCALE

PLAUSIBLE = 5.0  # sigmas of the rare prior. Beyond, it is a fault and no calibration
_TURNING_RAD_PER_S = 0.1  # slower, a gyro's scale cannot be told from its bias
_LOG_ODDS = 9.0  # twenty to one against, with evidence worth a third, as real errors are correlated


@kernel
def allow_rare_gyro_scale(estimator: Estimator, sigma: float) -> None:
    """What is known of the scale by now becomes its usual prior, and is no evidence against it."""
    for at in range(GYRO_SCALE, GYRO_DELAY):
        usual = math.sqrt(estimator["covariance"][at, at])
        estimator["prior_sigma"][at] = estimator["usual_sigma"][at] = usual
        estimator["prior_mean"][at], estimator["rare_sigma"][at] = estimator["estimate"][at], sigma


@kernel
def _prior_variance(estimator: Estimator, at: int) -> float:
    walked = estimator["noise"][at] * seconds_since(estimator, estimator["began_ns"])
    return float(estimator["prior_sigma"][at] ** 2 + walked)


@kernel
def _log_bayes_factor(estimator: Estimator, at: int) -> float:
    """For the rare prior over the usual one, from what the data have made of the usual one."""
    usual = _prior_variance(estimator, at)
    more, gained = estimator["rare_sigma"][at] ** 2 - usual, usual - estimator["covariance"][at, at]
    if more <= 0.0 or gained <= 1e-9 * usual:
        return 0.0
    nis = (estimator["estimate"][at] - estimator["prior_mean"][at]) ** 2 / gained
    ratio = 1.0 + more * gained / usual**2
    if nis > PLAUSIBLE**2 * ratio:  # the rare prior does not explain it either
        return 0.0
    return float(0.5 * (nis * (1.0 - 1.0 / ratio) - math.log(ratio)))


@kernel
def rare_spread(estimator: Estimator, at: int) -> float:
    """The variance that the rare prior adds to a state while the data leave the choice open."""
    usual = _prior_variance(estimator, at)
    more, gained = estimator["rare_sigma"][at] ** 2 - usual, usual - estimator["covariance"][at, at]
    if more <= 0.0 or gained <= 0.0:
        return 0.0
    found = estimator["estimate"][at] - estimator["prior_mean"][at]
    shift = found * more * (usual - gained) / (usual**2 + more * gained)
    log_odds = min((_log_bayes_factor(estimator, at) - _LOG_ODDS) / 3.0, 0.0)
    wider = more * (usual - gained) ** 2 / (usual**2 + more * gained)
    return float((shift**2 + wider) / (1.0 + math.exp(-log_odds)))


@kernel
def likeliest_rare(estimator: Estimator, tracked: bool) -> int:
    """The state whose rare prior the data favour most, or 0. Several may explain the same data."""
    best, most = 0, _LOG_ODDS
    turning = norm(vec(estimator["smooth_rate_p"])) > _TURNING_RAD_PER_S
    for at in range(GYRO_SCALE if turning and tracked else CORE, estimator["size"]):
        if estimator["rare_sigma"][at] > estimator["prior_sigma"][at]:
            # A gyro's scale is wrong far less often, and wheels that slip would feign it.
            factor = _log_bayes_factor(estimator, at) - (_LOG_ODDS if at < CORE else 0.0)
            if factor > most:
                best, most = at, factor
    return best


@kernel
def take_rare(estimator: Estimator, at: int) -> Array:
    """Make the solution what the rare prior would have given, and return the errors removed.

    A prior is a measurement, so one of negative variance takes it back.
    """
    update.begin(estimator)
    usual, rare = _prior_variance(estimator, at), float(estimator["rare_sigma"][at])
    residual = estimator["estimate"][at] - estimator["prior_mean"][at]
    rows.set_row(estimator, 0, residual, 0.0)[at] = 1.0
    estimator["rows"]["variance"][0] = variance = 1.0 / (1.0 / rare**2 - 1.0 / usual)
    gain, covariance = update.no_gain(estimator), estimator["covariance"]
    for i in range(estimator["size"]):
        gain[0, i] = covariance[at, i] / (covariance[at, at] + variance)
    estimator["prior_sigma"][at] = rare
    error = update.apply(estimator, gain)
    # The little that other states had gathered came from the same unexplained innovations.
    for other in range(CORE, estimator["size"]):
        near_prior = covariance[other, other] > 0.5 * _prior_variance(estimator, other)
        if near_prior and estimator["rare_sigma"][other] > estimator["prior_sigma"][other]:
            restore(estimator, other, False)
    return error


@kernel
def restore(estimator: Estimator, at: int, rare: bool) -> None:
    """Go back to a prior, since the solution that the estimate was found with has proved wrong."""
    sigma = max(estimator["usual_sigma"][at], estimator["rare_sigma"][at] if rare else 0.0)
    estimator["prior_sigma"][at] = sigma
    propagation.decay(estimator, at, 0.0, _prior_variance(estimator, at))
    estimator["estimate"][at] = estimator["prior_mean"][at]


@kernel
def restore_implausible(estimator: Estimator) -> None:
    for at in range(GYRO_SCALE, estimator["size"]):
        rare = estimator["rare_sigma"][at]
        if rare and abs(estimator["estimate"][at] - estimator["prior_mean"][at]) > PLAUSIBLE * rare:
            restore(estimator, at, False)

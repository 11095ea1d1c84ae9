"""Learns how fast the IMU's biases wander.

Where they wander faster than the filter allows, it corrects them the same way again and again. The
sum of recent corrections then outgrows the variance that the filter itself gives that sum.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3
from ins_node.aids.control_status import EPOCH_S
from ins_node.filter.estimator import Estimator, local_axes, variance_along
from ins_node.fusion.records import ImuNoise
from ins_node.geometry.vector import ZERO, add, cross, dot, scale, store, sub, vec
from ins_node.inertial import mechanization, states
from ins_node.inertial.sensor import GRADES

_MEMORY_S = 10.0  # long enough for a bias to show in positions
_LARGE_NIS = 6.0  # times that variance: chance gives more 1 % of the time
_GROWTH_S = 3.0  # while it is surprised, the noise grows by e in this time, or three times as fast
_FADING_S = 200.0  # and it returns this slowly to what was stated
_DOUBT_MEMORY_S = 60.0  # the manoeuvres of a minute measure the attitude afresh
_MOST_DOUBT = 8.0  # times the attitude's variance, which triples its sigma
_HEADING_SHARE = 0.3  # of the noise's growth: the heading follows one of the three gyros
_LINEAR_RAD = math.radians(20.0)  # a heading that is less sure is not widened: the model would fail
_FEIGNING_RAD = math.radians(3.0)  # of the heading: beyond it, positions feign biases
# Variance per second: at most 100 and 30 times the wander of the cheapest parts, which is a fault.
_WORST = GRADES["consumer"]
_MOST = tuple(
    2.0 * sigma**2 / _WORST.bias_correlation_time
    for sigma in (100.0 * _WORST.gyro_instability_rad_per_s, 30.0 * _WORST.accel_instability_mps2)
)


@kernel
def variances(estimator: Estimator) -> tuple[Vec3, Vec3, tuple[float, float]]:
    """Of the gyros' and the accelerometers' biases, and of the tilt and the heading."""
    p, g, a = estimator["covariance"], states.GYRO, states.ACCEL
    heading = variance_along(estimator, states.ATTITUDE, local_axes(estimator)[2])
    return (
        (p[g, g], p[g + 1, g + 1], p[g + 2, g + 2]),
        (p[a, a], p[a + 1, a + 1], p[a + 2, a + 2]),
        (p[0, 0] + p[1, 1] + p[2, 2] - heading, heading),
    )


@kernel
def note(
    estimator: Estimator,
    imu_noise: ImuNoise,
    before: tuple[Vec3, Vec3, tuple[float, float]],
    error: Array,
    of_biases: bool,
) -> None:
    """After a correction, with the `variances` before it."""
    after = variances(estimator)
    store(imu_noise["turned_e"], add(vec(imu_noise["turned_e"]), vec(error, states.ATTITUDE)))
    for i in range(2):
        imu_noise["turn_expected"][i] += max(before[2][i] - after[2][i], 0.0)
    if of_biases:
        for i, gained in enumerate(sub(before[0], after[0]) + sub(before[1], after[1])):
            imu_noise["corrected"][i] += error[states.GYRO + i]
            imu_noise["expected"][i] += max(gained, 0.0)


@kernel
def is_beyond_linear(estimator: Estimator, imu_noise: ImuNoise) -> bool:
    """While the IMU is blind. From such an attitude, the filter will grow too sure too soon."""
    covariance = estimator["covariance"]
    share = (covariance[0, 0] + covariance[1, 1] + covariance[2, 2]) / _LINEAR_RAD**2
    imu_noise["inflation"] = max(imu_noise["inflation"], _MOST_DOUBT * min(share, 1.0))
    return bool(_MOST_DOUBT * share > 1.0)


@kernel
def _inflate_heading(estimator: Estimator, variance: float, swings: bool) -> None:
    """Velocity that is tied to the body shares that error. Else the tie would seem to reveal it."""
    down, v_e = local_axes(estimator)[2], mechanization.get_ecef(estimator["strapdown"])[1]
    parts = (states.ATTITUDE, down), (states.VELOCITY, cross(v_e, down) if swings else ZERO)
    for row, a in parts:
        for column, b in parts:
            states.add_outer(estimator["covariance"], row, column, a, scale(b, variance))


@kernel
def learn(
    estimator: Estimator, imu_noise: ImuNoise, swings: bool, tracked: bool, turns: bool
) -> None:
    """Once an epoch. Velocity `swings` with the heading where it is tied to the body.

    The heading `turns` with the biases unless rest holds it, and it has come from elsewhere.
    """
    down = local_axes(estimator)[2]
    variance = variance_along(estimator, states.ATTITUDE, down)
    blamed = swings or not tracked or variance < _FEIGNING_RAD**2
    covariance, noise = estimator["covariance"], estimator["noise"]
    keep, turned_e = 1.0 - EPOCH_S / _MEMORY_S, vec(imu_noise["turned_e"])
    yawed_rad2, fading = dot(turned_e, down) ** 2, 1.0 - EPOCH_S / _DOUBT_MEMORY_S
    for i, turned_rad2 in enumerate((dot(turned_e, turned_e) - yawed_rad2, yawed_rad2)):
        excess_rad2 = turned_rad2 - 9.0 * imu_noise["turn_expected"][i]
        imu_noise["excess_rad2"][i] = max(excess_rad2, fading * imu_noise["excess_rad2"][i])
        imu_noise["turn_expected"][i] *= keep * keep
    store(imu_noise["turned_e"], scale(turned_e, keep))
    corrected, expected, fastest = imu_noise["corrected"], imu_noise["expected"], 0.0
    imu_noise["nis"] = 0.0
    for i in range(6):
        at, most = states.GYRO + i, _MOST[i // 3]
        # A bias that the measurements hardly see must not be blamed for their errors.
        allowed = _LARGE_NIS * max(expected[i], 0.5 * noise[at] * _MEMORY_S)
        if allowed:
            imu_noise["nis"] = max(imu_noise["nis"], _LARGE_NIS * corrected[i] ** 2 / allowed)
        if corrected[i] ** 2 > allowed > 0.0:
            growth = EPOCH_S * min(corrected[i] ** 2 / allowed, 3.0) / _GROWTH_S
            fastest = max(fastest, growth)
            if noise[at] < most:
                noise[at] *= 1.0 + growth
                imu_noise["most"][i] = max(imu_noise["most"][i], noise[at] if blamed else 0.0)
                covariance[at, at] += min(growth * covariance[at, at], most * EPOCH_S)
        else:
            noise[at] = max(imu_noise["stated"][i], noise[at] * (1.0 - EPOCH_S / _FADING_S))
        corrected[i] *= keep
        expected[i] *= keep * keep
    # The attitude was found with the biases that are now in doubt.
    imu_noise["inflation"] = min(fading * imu_noise["inflation"] + fastest, _MOST_DOUBT)
    if fastest and turns and variance < _LINEAR_RAD**2:
        _inflate_heading(estimator, _HEADING_SHARE * fastest * variance, swings)

"""How well and how soon an IMU finds north when it makes half a turn after every rest.

The gyro that points east reads the heading error times the Earth's level rate, plus its bias. Half
a turn flips the sign of the first and leaves the second, so the rests tell the two apart. The
base may tilt, so a rate counts only as far as the accelerometers contradict it. The prediction is
the covariance of a Kalman filter for that one axis, which no linear estimate can better.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.analysis.allan import north
from ins_node.geometry.wgs84 import OMEGA, STANDARD_GRAVITY
from ins_node.inertial.sensor import SensorModel
from ins_node.navigator.startup.turning import STOP_S
from ins_node.simulator.scenarios import HALF_TURN_S

LONGEST_S = 3600.0  # beyond it the temperature, which no term describes, has moved too far
# How far within the limit the sigma must come. Short of that, the navigator publishes a heading at
# the limit at most, and takes longer over it than is predicted here.
MARGIN = 3.0
_STEP_S = 1.0
# The states, about the level axis that points east. The tilt is that which the gyro has added up.
_TILT, _EAST_RATE, _BIAS, _GYRO_WANDER, _TILT_WANDER = range(5)
_UNKNOWN_RATE = 100 * OMEGA  # as good as unknown: a larger sigma would only add rounding
_UNKNOWN_TILT_RAD = 0.01  # after each turn, so that the errors of axes and scales do not count


class Progress(NamedTuple):
    """At the end of each rest, from the second on."""

    time_s: Array
    sigma_deg: Array

    def time_to_s(self, sigma_deg: float) -> float | None:
        reached = self.sigma_deg <= sigma_deg
        return float(self.time_s[reached.argmax()]) if reached.any() else None

    def sigma_after_deg(self, time_s: float) -> float:
        return float(self.sigma_deg[self.time_s <= time_s][-1])


def progress(sensor: SensorModel, latitude_deg: float, rest_s: float = STOP_S) -> Progress:
    steps = math.ceil(rest_s / _STEP_S)
    step_s, period_s = rest_s / steps, rest_s + HALF_TURN_S
    rests = int((LONGEST_S + HALF_TURN_S) // period_s)
    wander = np.zeros(5)
    wander[_GYRO_WANDER] = sensor.gyro_instability_rad_per_s**2
    wander[_TILT_WANDER] = (sensor.accel_instability_mps2 / STANDARD_GRAVITY) ** 2
    seen = np.eye(5)[[_TILT, _TILT_WANDER]].sum(axis=0)
    seen_variance = (sensor.accel_noise_mps_per_root_s / STANDARD_GRAVITY) ** 2 / step_s

    def moving_on(time_s: float) -> tuple[Array, Array]:
        decay = math.exp(-time_s / sensor.bias_correlation_time)
        transition, noise = np.diag(np.where(wander > 0, decay, 1.0)), wander * (1 - decay**2)
        transition[_TILT, [_EAST_RATE, _BIAS, _GYRO_WANDER]] = time_s
        noise[_TILT] = sensor.gyro_noise_rad_per_root_s**2 * time_s
        return transition, np.diag(noise)

    (step, step_noise), (turn, turn_noise) = moving_on(step_s), moving_on(HALF_TURN_S)
    turn[_EAST_RATE, _EAST_RATE], turn[_TILT] = -1.0, 0.0
    covariance = np.diag(wander)
    covariance[_EAST_RATE, _EAST_RATE] = _UNKNOWN_RATE**2
    covariance[_BIAS, _BIAS] = min(sensor.gyro_bias_rad_per_s, _UNKNOWN_RATE) ** 2
    variances = []
    for _ in range(rests):
        covariance[_TILT, _TILT] = _UNKNOWN_TILT_RAD**2
        for _ in range(steps):
            covariance = step @ covariance @ step.T + step_noise
            shared = covariance @ seen
            covariance -= np.outer(shared, shared) / (seen @ shared + seen_variance)
        variances.append(covariance[_EAST_RATE, _EAST_RATE])
        covariance = turn @ covariance @ turn.T + turn_noise
    sigma_rad = np.sqrt(variances[1:]) / north.level_earth_rate(latitude_deg)
    return Progress(np.arange(1, rests) * period_s + rest_s, np.degrees(sigma_rad))

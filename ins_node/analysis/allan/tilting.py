"""Tells a base that tilts from a sensor that is noisy.

On a parked vehicle the level gyros see rocking that looks like white noise, and the level
accelerometers see tilt that looks like bias instability. Only true tilt shows in both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.analysis.allan.rest import Rest

_STEP_S = 0.25  # its means smooth out vibration, and still follow rocking of a second or slower
_FEWEST_CLUSTERS = 8  # fewer leave too few second differences to correlate
_LEAST_CORRELATION = 0.5  # so that tilt is a large part of what is seen, and not merely detectable
_CORRELATION_SIGMAS = 4.5  # by Fisher's z: chance must not reach it at any of the cluster sizes
_MOST_CORRELATION = 0.999  # only keeps Fisher's z finite
_LIMIT_SIGMAS = 3  # of chance in a mean square, since the least of several limits is taken
_TINY = 1e-300  # only keeps constant readings from dividing by zero


@dataclass(frozen=True)
class Tilting:
    up: Array  # in the sensor's axes: the one direction that tilt leaves alone
    mean_rate: Array  # rad/s: the part of the gyros' mean that was true tilt
    gyro_white_limit: float  # rad/sqrt(s): more would show as a quarrel with the accelerometers


def _means(values: Array, size: int) -> Array:
    count = len(values) // size
    return np.asarray(values[: count * size].reshape(count, size, 3).mean(axis=1))


def find_tilting(rest: Rest) -> Tilting | None:
    mean_force = rest.accel.mean(axis=0)
    gravity = float(np.linalg.norm(mean_force))
    up, size = mean_force / gravity, math.ceil(_STEP_S * rest.rate_hz)
    step_s = size / rest.rate_hz
    rate = rest.gyro - rest.gyro.mean(axis=0)
    turned = _means(np.cumsum(rate, axis=0) - rate / 2, size) / rest.rate_hz
    by_gyros = turned - np.outer(turned @ up, up)
    by_accels = np.cross(_means(rest.accel, size), up) / gravity
    agree, limits, cluster = False, [], 1
    while len(turned) >= _FEWEST_CLUSTERS * cluster:
        # Second differences, which a steady bias in either sensor does not touch.
        gyros, accels = (np.diff(_means(x, cluster), 2, axis=0) for x in (by_gyros, by_accels))
        shared = np.sum(gyros * accels) / (np.linalg.norm(gyros) * np.linalg.norm(accels) + _TINY)
        if shared > _LEAST_CORRELATION:
            sigmas = math.atanh(min(shared, _MOST_CORRELATION)) * math.sqrt(len(gyros))
            agree |= sigmas > _CORRELATION_SIGMAS
        # For white noise N, each of the two level axes has a mean square of N^2 tau.
        square = np.sum((gyros - accels) ** 2) / (2 * len(gyros) * cluster * step_s)
        limits.append(math.sqrt(square * math.exp(_LIMIT_SIGMAS / math.sqrt(len(gyros)))))
        cluster *= 2
    if not agree:
        return None
    time_s = np.arange(len(turned)) * step_s
    return Tilting(up, np.polyfit(time_s, by_accels - by_gyros, 1)[0], min(limits))

"""The errors of one IMU, switched on once, as SensorModel describes them."""

from __future__ import annotations

import dataclasses
import math
from numbers import Integral

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.inertial.sensor import SensorModel
from ins_node.measurements import ImuBlock

# Samples. Errors are drawn in fixed batches, so that even rounding ignores the chunking. Another
# size would give every seed other noise.
_BATCH = 2048


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """One stream per purpose, so that a change to one sensor leaves the others' noise alone."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InsError(f"The seed must be a whole number from 0 up, not {seed!r:.80}.")
    return np.random.default_rng([*purpose.encode(), seed])


class ImuErrors:
    """Adds errors to consecutive readings: (n, 6), gyros first, in SI units."""

    def __init__(self, sensor: SensorModel, interval_s: float, seed: int) -> None:
        figures = dataclasses.astuple(sensor)
        if not all(0 <= f < math.inf for f in figures) or sensor.bias_correlation_time == 0:
            raise InsError("A sensor's figures must be finite and not negative; its time, above 0.")
        scale, bias, self._wander_sigma, density = np.repeat(
            [
                (sensor.gyro_scale_error * 1e-6, sensor.accel_scale_error * 1e-6),
                (sensor.gyro_bias_rad_per_s, sensor.accel_bias_mps2),
                (sensor.gyro_instability_rad_per_s, sensor.accel_instability_mps2),
                (sensor.gyro_noise_rad_per_root_s, sensor.accel_noise_mps_per_root_s),
            ],
            3,
            axis=1,
        )
        self._random = random_stream(seed, "imu")
        self._gain = 1 + scale * self._random.standard_normal(6)
        self._bias = bias * self._random.standard_normal(6)
        self._wander = self._wander_sigma * self._random.standard_normal(6)
        self._white_sigma = density / math.sqrt(interval_s)
        self._step = interval_s / sensor.bias_correlation_time
        self._spare = np.empty((0, 6))

    def apply(self, ideal: Array) -> Array:
        batches = math.ceil((len(ideal) - len(self._spare)) / _BATCH)
        errors = np.concatenate([self._spare, *(self._batch() for _ in range(batches))])
        self._spare = errors[len(ideal) :]
        return np.asarray(self._gain * ideal + errors[: len(ideal)])

    def _batch(self) -> Array:
        white, wander = self._random.standard_normal((2, _BATCH, 6))
        wander *= self._wander_sigma * math.sqrt(-math.expm1(-2 * self._step))
        wander[0] += math.exp(-self._step) * self._wander
        # x[k] = decay x[k-1] + w[k] by doubling: each pass takes in twice as much of the past.
        lag = 1
        while lag < _BATCH:
            wander[lag:] += math.exp(-lag * self._step) * wander[:-lag]
            lag *= 2
        self._wander = wander[-1]
        return np.asarray(self._bias + wander + self._white_sigma * white)


def corrupt(imu: ImuBlock, sensor: SensorModel, seed: int = 0) -> ImuBlock:
    """A copy of evenly spaced ideal readings, in SI units, with a sensor's errors.

    They are the errors that `simulate` adds with the same seed, without the trajectory's cost.
    """
    stamp_ns = imu.stamp_ns
    if len(stamp_ns) < 2 or stamp_ns[-1] <= stamp_ns[0]:
        raise InsError("Noise depends on the rate, so it takes two or more samples in order.")
    interval_s = int(stamp_ns[-1] - stamp_ns[0]) / (len(stamp_ns) - 1) / 1e9
    noisy = ImuErrors(sensor, interval_s, seed).apply(np.hstack([imu.gyro, imu.accel]))
    return dataclasses.replace(imu, gyro=noisy[:, :3].copy(), accel=noisy[:, 3:].copy())

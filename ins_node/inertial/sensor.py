"""How good an IMU is: the figures of a datasheet, and a preset for each grade."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ins_node.geometry.wgs84 import STANDARD_GRAVITY

_DEG_PER_HOUR = math.radians(1.0) / 3600.0
_MILLI_G = STANDARD_GRAVITY / 1000.0


@dataclass(frozen=True)
class SensorModel:
    """One-sigma errors per axis, in datasheet units. The properties give them in SI.

    A reading is (1 + scale) * truth + switch-on bias + in-run bias + white noise. The
    in-run bias is a first-order Gauss-Markov process.
    """

    gyro_noise: float  # angle random walk, deg/sqrt(h)
    accel_noise: float  # velocity random walk, m/s/sqrt(h)
    gyro_bias: float  # at switch-on, deg/h
    accel_bias: float  # at switch-on, mg
    gyro_bias_instability: float  # deg/h
    accel_bias_instability: float  # mg
    bias_correlation_time: float  # s
    gyro_scale_error: float  # ppm
    accel_scale_error: float  # ppm
    vibration_coupling: float = 0.0  # the share of sample-to-sample scatter that acts as noise

    @property
    def gyro_noise_rad_per_root_s(self) -> float:
        return math.radians(self.gyro_noise) / 60.0

    @property
    def accel_noise_mps_per_root_s(self) -> float:
        return self.accel_noise / 60.0

    @property
    def gyro_bias_rad_per_s(self) -> float:
        return self.gyro_bias * _DEG_PER_HOUR

    @property
    def accel_bias_mps2(self) -> float:
        return self.accel_bias * _MILLI_G

    @property
    def gyro_instability_rad_per_s(self) -> float:
        return self.gyro_bias_instability * _DEG_PER_HOUR

    @property
    def accel_instability_mps2(self) -> float:
        return self.accel_bias_instability * _MILLI_G


GRADES = {
    "consumer": SensorModel(0.5, 0.15, 3600.0, 15.0, 30.0, 0.3, 300.0, 5000.0, 5000.0, 1.0),
    "industrial": SensorModel(0.2, 0.05, 360.0, 2.0, 6.0, 0.05, 600.0, 1000.0, 1000.0, 0.3),
    "tactical": SensorModel(0.05, 0.03, 1.0, 0.5, 0.3, 0.03, 1800.0, 150.0, 300.0, 0.01),
    "navigation": SensorModel(0.002, 0.005, 0.01, 0.05, 0.003, 0.01, 3600.0, 5.0, 50.0),
}

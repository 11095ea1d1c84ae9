"""The state and covariance with which navigation starts, for each way of aligning."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from transforms3d.quaternions import mat2quat, quat2mat

from ins_node._types import Array, Vec3
from ins_node.filter import propagation
from ins_node.filter.estimator import Estimator
from ins_node.geometry import wgs84
from ins_node.geometry.vector import quat, vec
from ins_node.inertial import mechanization
from ins_node.inertial.matrices import skew, turn_by
from ins_node.inertial.quasi_static import QuasiStatic
from ins_node.inertial.rest import Mean
from ins_node.inertial.sensor import SensorModel
from ins_node.inertial.states import (
    ACCEL,
    ATTITUDE,
    CORE,
    GYRO,
    GYRO_SCALE,
    MOVING,
    POSITION,
    VELOCITY,
)

_UNKNOWN_RAD, _UNKNOWN_MPS = 1.0, 20.0  # priors that the alignment's own measurements then replace
_LEVEL_EARTH_RATE_DEG_PER_H = 10.0  # the level part of the Earth's rate, at middle latitudes
_GRAVITY_MPS2 = 0.02  # its spread over the latitudes
_TURNING_S = 300.0  # a vehicle keeps its heading about this long
_SETTLING_RAD = math.radians(0.01)  # even a still base turns this much


def _block(at: int) -> slice:
    return slice(at, at + 3)


def with_earth_rate_in_bias(sensor: SensorModel, level_deg_per_h: float) -> SensorModel:
    """The bias holds this much of the Earth's rate, which changes as the vehicle turns."""
    return replace(
        sensor,
        gyro_bias_instability=max(sensor.gyro_bias_instability, level_deg_per_h),
        bias_correlation_time=min(sensor.bias_correlation_time, _TURNING_S),
    )


@dataclass
class Start:
    """Errors here are in north-east-down axes.

    Alignment ties tilt to the accelerometer's bias and heading to the gyro's. Those ties come from
    treating what it measured as Kalman updates of the covariance.
    """

    sensor: SensorModel
    lla: Vec3  # of base_link
    position_sigma_m: Vec3
    earth_rate: float
    c_np: Array
    velocity_n: Array = field(default_factory=lambda: np.zeros(3))  # of base_link, or:
    velocity_of_imu: bool = False
    estimate: Array = field(default_factory=lambda: np.zeros(CORE))
    covariance: Array = field(default_factory=lambda: np.zeros((CORE, CORE)))

    def __post_init__(self) -> None:
        sensor = self.sensor
        self.inflate(POSITION, self.position_sigma_m)
        self.inflate(
            GYRO, math.hypot(sensor.gyro_bias_rad_per_s, sensor.gyro_instability_rad_per_s)
        )
        self.inflate(ACCEL, math.hypot(sensor.accel_bias_mps2, sensor.accel_instability_mps2))
        self.inflate(GYRO_SCALE, sensor.gyro_scale_error * 1e-6)
        self.inflate(ACCEL, np.abs(self.c_np.T @ self._force_n) * sensor.accel_scale_error * 1e-6)

    def inflate(self, block: int, sigma: float | Vec3 | Array) -> None:
        self.covariance[_block(block), _block(block)] += np.eye(3) * np.square(sigma)

    @property
    def _earth_rate_n(self) -> Array:
        rate, latitude_rad = self.earth_rate, self.lla[0]
        return np.array([rate * math.cos(latitude_rad), 0.0, -rate * math.sin(latitude_rad)])

    @property
    def _force_n(self) -> Array:
        return np.array([0.0, 0.0, -wgs84.gravity(math.sin(self.lla[0]), self.lla[2])])

    def _drift_rows(self) -> Array:
        """The rate of change of the attitude error."""
        rows = np.zeros((3, CORE))
        rows[:, _block(ATTITUDE)] = -skew(self._earth_rate_n)
        rows[:, _block(GYRO)] = -self.c_np
        return rows

    def _observe(self, rows: Array, residual: Array, noise: float | Array) -> Array:
        """`noise` is a sigma or a covariance. Returns the errors found, and removes the biases'."""
        noise = noise if isinstance(noise, np.ndarray) else np.eye(len(rows)) * noise**2
        projected = rows @ self.covariance
        gain = np.linalg.solve(projected @ rows.T + noise, projected).T
        keep = np.eye(CORE) - gain @ rows
        self.covariance = keep @ self.covariance @ keep.T + gain @ noise @ gain.T
        error = np.asarray(gain @ residual)
        self.estimate[MOVING:] -= error[MOVING:]
        return error

    def _force_rows(self, size: float, heave: float = 0.0) -> tuple[Array, Array]:
        """The error of a specific force of this size, from which the tilt came, and its rows."""
        self.inflate(ATTITUDE, (_UNKNOWN_RAD, _UNKNOWN_RAD, 0.0))
        excess = size + self._force_n[2]
        if abs(excess) > 3 * math.sqrt(self.covariance[ACCEL, ACCEL] + heave**2) + 0.03:
            self.inflate(ACCEL, abs(excess) / 3)
        elif self.earth_rate == 0.0:
            self.unknown_gravity()
        rows = np.zeros((3, CORE))
        rows[:, _block(ATTITUDE)] = skew(self._force_n)
        rows[:, _block(ACCEL)] = self.c_np
        rows[2, POSITION + 2] = -2.0 * self._force_n[2] / wgs84.A  # gravity weakens with height
        return np.array([0.0, 0.0, -excess]), rows

    def levelled(self, force_p: Mean, duration_s: float) -> None:
        """The tilt came from this mean specific force, whose size also calibrates the vertical."""
        residual, rows = self._force_rows(float(np.linalg.norm(force_p.value)))
        # The mean belongs to the middle of its span, and the gyros bring it to the end.
        rows -= skew(self._force_n) @ self._drift_rows() * (duration_s / 2)
        noise = self.sensor.accel_noise_mps_per_root_s / math.sqrt(duration_s)
        self._observe(rows, residual, max(noise, force_p.sigma, 1e-7))
        walk = self.sensor.gyro_noise_rad_per_root_s * math.sqrt(duration_s * 13 / 35)
        self.inflate(ATTITUDE, (walk, walk, 0.0))

    def fitted(self, quasi_static: QuasiStatic) -> None:
        """The tilt came from this fit. Its heading may be another, and then so are its axes."""
        turn = self.c_np @ quasi_static.c_np.T
        self.velocity_n, self.velocity_of_imu = turn @ quasi_static.velocity_n, True
        self.inflate(VELOCITY, _UNKNOWN_MPS)
        self.inflate(POSITION, quasi_static.strayed_m)
        heave = math.sqrt(quasi_static.vertical_covariance[1, 1])
        force_residual, force_rows = self._force_rows(quasi_static.gravity, heave)
        rate_residual = turn[:, 0] * quasi_static.level_rate - self._earth_rate_n
        jerk_rows = skew(self._force_n) @ self._drift_rows()
        rows = np.vstack([np.eye(CORE)[_block(VELOCITY)], force_rows, jerk_rows[:2]])
        residual = np.concatenate(
            [np.zeros(3), force_residual, np.cross(rate_residual, self._force_n)[:2]]
        )
        noise = np.zeros((8, 8))
        noise[0::3, 0::3] = noise[1::3, 1::3] = quasi_static.level_covariance
        noise[2::3, 2::3] = quasi_static.vertical_covariance
        error = self._observe(rows, residual, noise)
        self.c_np = turn_by(error[_block(ATTITUDE)]) @ self.c_np
        self.velocity_n -= error[_block(VELOCITY)]

    def unknown_gravity(self) -> None:
        """Without a place, the bias must make up for it."""
        up_p = self.c_np[2]
        self.covariance[_block(ACCEL), _block(ACCEL)] += _GRAVITY_MPS2**2 * np.outer(up_p, up_p)

    def unknown_earth_rate(self) -> None:
        """Without a heading or a latitude, the Earth's rate is one more bias, and turns with us."""
        self.inflate(GYRO, wgs84.OMEGA)
        self.sensor = with_earth_rate_in_bias(self.sensor, _LEVEL_EARTH_RATE_DEG_PER_H)

    def measured_bias(self, rate_p: Mean, duration_s: float) -> None:
        """What the gyros read at rest, apart from the Earth's rate, is their bias."""
        noise = self.sensor.gyro_noise_rad_per_root_s / math.sqrt(duration_s)
        sigma = max(noise, rate_p.sigma, _SETTLING_RAD / duration_s)
        self._observe(-self._drift_rows(), self.c_np @ rate_p.value - self._earth_rate_n, sigma)

    def write(self, estimator: Estimator, gyro_p: Array) -> None:
        """Fill an estimator whose mounting is set. `gyro_p` is the first sample's rate."""
        c_en = quat2mat(wgs84.q_en(self.lla[0], self.lla[1]))
        lever_n = self.c_np @ estimator["base_p"]
        turning_n = self.c_np @ (gyro_p + self.estimate[_block(GYRO)]) - self._earth_rate_n
        swings = self.velocity_n.any() and not self.velocity_of_imu
        swing_n = np.cross(turning_n, lever_n) if swings else np.zeros(3)
        r_e = vec(wgs84.to_ecef(*self.lla) - c_en @ lever_n)
        strapdown = estimator["strapdown"]
        strapdown["earth_rate"] = self.earth_rate
        strapdown["held_height_m"] = wgs84.vertical(r_e)[1]
        v_e, q_ep = vec(c_en @ (self.velocity_n - swing_n)), quat(mat2quat(c_en @ self.c_np))
        mechanization.set_ecef(strapdown, r_e, v_e, q_ep)
        to_ecef = np.eye(CORE)
        for block in (ATTITUDE, VELOCITY, POSITION):
            to_ecef[_block(block), _block(block)] = c_en
        to_ecef[_block(POSITION), _block(ATTITUDE)] = -c_en @ skew(lever_n)
        estimator["covariance"][:CORE, :CORE] = to_ecef @ self.covariance @ to_ecef.T
        estimator["estimate"][:CORE], estimator["size"] = self.estimate, CORE
        estimator["weight"][:CORE] = 1.0
        propagation.set_noise(estimator, self.sensor)

"""A Kalman filter that stays linear at any heading, for finding north in motion.

It navigates in a level frame m, whose angle from north is steady but unknown. That angle enters
in two ways only, and each is linear in a vector that joins the states: the Earth's rate in m, and
the complex number that turns north and east into m. Both must in the end point one way, and have
their known lengths: `north_in_motion` imposes that. Errors are as in `error_model`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from ins_node._types import Array
from ins_node.geometry import wgs84
from ins_node.inertial import alignment
from ins_node.inertial.matrices import DOWN, skew, turn_by
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import SensorModel
from ins_node.inertial.states import CORE, GYRO_DELAY

# The navigator's own error states, and then these
TURN, VELOCITY, POSITION, GYRO, ACCEL, GYRO_SCALE = (
    slice(at, at + 3) for at in range(0, GYRO_DELAY, 3)
)
EARTH = slice(CORE, CORE + 3)
NORTH = slice(CORE + 3, CORE + 5)  # the direction of north in m, as positions and velocities show
ANCHOR = slice(CORE + 5, CORE + 7)  # where in m the latest position was
BODY = slice(CORE + 7, CORE + 11)  # of a velocity in the body: scale, pitch, yaw and axle offset
DELAY = CORE + 11  # by which positions and velocities are stamped late
SIZE = CORE + 12
_YAW = TURN.start + 2

# Priors. Each is far wider than the truth, so that the data decide.
_TILT_RAD, _SPEED_MPS, _CLIMB_MPS, _EARTH_RATES = math.radians(10.0), 100.0, 5.0, 3.0
_BODY_SIGMAS = (0.03, math.radians(5.0), math.radians(5.0), 0.5)  # as the wheels' aid has them
_DELAY_S = 0.2
_GRAVITY_MPS2 = 0.02  # how well it is known without a place
_LASTING_S = 10.0  # the errors that a large tilt leaves out of the model last about this long
_VOYAGE_S = 600.0  # and a course, on which the latitude changes, this long
_TURNING_NOISE_ROOT_S = 0.5  # for axes that are not square, as in `propagation`
_GAP_RAD_PER_S, _GAP_MPS2 = 0.05, 0.5  # what a vehicle may do unseen


@dataclass(frozen=True)
class Step:
    """The solution at the edges of one step's bins."""

    span: Span
    c_mp: Array
    velocity: Array
    position: Array
    change: Array  # rows that give each error's change over the step, from its value at the end


class WanderAzimuthFilter:
    def __init__(self, sensor: SensorModel, first: Span, gravity: float) -> None:
        """It starts at the first edge, roughly level with the force that follows."""
        self._sensor, self.gravity, self.latitude_rad = sensor, gravity, math.nan
        self.c_mi = euler2mat(*alignment.level(first.average("velocity_i")), 0.0)
        self.c_mp = self.c_mi @ first.c_ip[0]
        self.state = np.zeros(SIZE)  # but for the attitude
        sigma = np.zeros(SIZE)
        sigma[TURN], sigma[VELOCITY] = (
            (_TILT_RAD, _TILT_RAD, 0),
            (_SPEED_MPS, _SPEED_MPS, _CLIMB_MPS),
        )
        sigma[GYRO] = math.hypot(sensor.gyro_bias_rad_per_s, sensor.gyro_instability_rad_per_s)
        sigma[ACCEL] = math.hypot(sensor.accel_bias_mps2, sensor.accel_instability_mps2)
        sigma[GYRO_SCALE] = sensor.gyro_scale_error * 1e-6
        sigma[EARTH], sigma[NORTH], sigma[BODY] = _EARTH_RATES * wgs84.OMEGA, 1.0, _BODY_SIGMAS
        sigma[DELAY] = _DELAY_S
        self.covariance = np.diag(sigma**2)
        vertical = math.hypot(_GRAVITY_MPS2, gravity * sensor.accel_scale_error * 1e-6)
        self.covariance[ACCEL, ACCEL] += vertical**2 * np.outer(self.c_mp[2], self.c_mp[2])
        per_second, self._noise = 2.0 / sensor.bias_correlation_time, np.zeros(SIZE)
        self._noise[TURN] = sensor.gyro_noise_rad_per_root_s**2
        self._noise[VELOCITY] = sensor.accel_noise_mps_per_root_s**2
        self._noise[GYRO] = sensor.gyro_instability_rad_per_s**2 * per_second
        self._noise[ACCEL] = sensor.accel_instability_mps2**2 * per_second

    def locate(self, latitude_rad: float, height_m: float) -> None:
        """Give the place: once it is known, and as it changes."""
        gravity, up_rate = wgs84.gravity(math.sin(latitude_rad), height_m), math.sin(latitude_rad)
        if math.isnan(self.latitude_rad):  # the bias has had to make up for a wrong gravity
            self.state[ACCEL] -= (gravity - self.gravity) * self.c_mp[2]
            rows, residual = np.eye(SIZE)[EARTH][2:], self.state[EARTH][2:] + wgs84.OMEGA * up_rate
            self.correct(rows, residual, np.array([[(1e-4 * wgs84.OMEGA) ** 2]]))
        else:
            self.state[EARTH][2] -= wgs84.OMEGA * (up_rate - math.sin(self.latitude_rad))
        self.gravity, self.latitude_rad = gravity, latitude_rad

    @property
    def is_adrift(self) -> bool:
        """Whether it has gone so long unaided that a new frame would know more."""
        return bool(np.trace(self.covariance[VELOCITY, VELOCITY]) > 4.0 * _SPEED_MPS**2)

    def _transport(self) -> Array:
        """How fast m turns as it travels, per unit of velocity."""
        rows = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
        if not math.isnan(self.latitude_rad):  # the meridians converge
            x, y, _ = self.state[EARTH]
            length = max(math.hypot(x, y), wgs84.OMEGA * math.cos(self.latitude_rad))
            rows[2, :2] = np.array([y, -x]) * (math.tan(self.latitude_rad) / length)
        return np.asarray(rows / wgs84.A)

    def advance(self, span: Span) -> Step:
        """Integrate some bins, of about a second in all."""
        edges, state, time_s, dt_s = span.edges, self.state, span.time_s[:, None], span.duration_s
        lengths_s, transport = np.diff(time_s, axis=0), self._transport()
        frame_rate = state[EARTH] + transport @ state[VELOCITY]
        c_mp = self.c_mi @ span.c_ip
        c_bins = (c_mp[1:] + c_mp[:-1]) / 2
        axes_s = np.sum(c_bins * lengths_s[:, :, None], axis=0)
        axes_rad = np.sum(c_bins * np.diff(edges["angle_p"], axis=0)[:, None], axis=0)
        turn = axes_s @ state[GYRO] + axes_rad @ state[GYRO_SCALE] - frame_rate * dt_s
        spin = skew(turn / dt_s)

        gains = np.diff(edges["velocity_i"], axis=0) @ self.c_mi.T
        gains += (time_s[1:] - lengths_s / 2) * gains @ spin.T
        gains += c_bins @ state[ACCEL] * lengths_s
        bends = (edges["travel_i"][1:] - edges["velocity_i"][:-1] * lengths_s) @ self.c_mi.T
        bends += (time_s[:-1] + lengths_s / 3) * bends @ spin.T
        coriolis = skew(state[EARTH] + frame_rate)
        fall = self.gravity * DOWN - coriolis @ state[VELOCITY]
        bends += (c_bins @ state[ACCEL] + fall) * lengths_s**2 / 2
        velocity = np.cumsum(np.vstack([state[VELOCITY], gains + fall * lengths_s]), axis=0)
        moves = velocity[:-1] * lengths_s + bends
        position = np.cumsum(np.vstack([state[POSITION], moves]), axis=0)
        c_mp += time_s[:, :, None] * (spin @ c_mp)

        model = np.zeros((SIZE, SIZE))  # the error equations, times the step
        model[TURN, TURN], model[TURN, VELOCITY] = -skew(frame_rate) * dt_s, transport * dt_s
        model[TURN, GYRO], model[TURN, GYRO_SCALE] = -axes_s, -axes_rad
        model[TURN, EARTH] = model[POSITION, VELOCITY] = np.eye(3) * dt_s
        model[VELOCITY, TURN], model[VELOCITY, ACCEL] = skew(gains.sum(axis=0)), axes_s
        model[VELOCITY, VELOCITY] = -coriolis * dt_s
        model[VELOCITY, EARTH] = 2.0 * dt_s * skew(state[VELOCITY])
        square = model @ model / 2
        odd = model + square @ model / 3
        transition = np.eye(SIZE) + odd + square
        self.covariance = transition @ self.covariance @ transition.T + np.diag(self._added(span))

        self.c_mi = turn_by(turn) @ self.c_mi
        self.c_mp = self.c_mi @ span.c_ip[-1]
        state[VELOCITY], state[POSITION] = velocity[-1], position[-1]
        self._turn_with_the_error()
        return Step(span, c_mp, velocity, position, odd - square)

    def _turn_with_the_error(self) -> None:
        """Let m turn by the error of the yaw, which then lies in every level vector instead.

        Nothing shows that error by itself, but corrections would make it seem so.
        """
        swing = np.zeros(SIZE)
        swing[_YAW] = -1.0
        for block in (VELOCITY, POSITION, EARTH, NORTH, ANCHOR):
            x, y = self.state[block][:2]
            swing[block][:2] = -y, x
        self.covariance += np.outer(swing, self.covariance[_YAW])
        self.covariance += np.outer(self.covariance[:, _YAW], swing)

    def _added(self, span: Span) -> Array:
        """To each variance, over a step."""
        sensor, dt_s = self._sensor, span.duration_s
        added, swept = self._noise * dt_s, float(span.average("rate_squared")) * dt_s
        blind_s = float(span.average("blind_s")) * dt_s
        tilt_rad2 = self.covariance[0, 0] + self.covariance[1, 1]
        left_out = tilt_rad2**2 * _LASTING_S * dt_s
        added[TURN] += (_TURNING_NOISE_ROOT_S * sensor.gyro_scale_error * 1e-6) ** 2 * swept
        added[TURN] += (_GAP_RAD_PER_S**2 + swept / dt_s) * blind_s**2 * min(blind_s, 1.0)
        added[VELOCITY] += (self.gravity * sensor.accel_scale_error * 1e-6) ** 2 * swept
        added[VELOCITY] += (_GAP_MPS2 * blind_s) ** 2 + self.gravity**2 * left_out * tilt_rad2
        added[VELOCITY][2] += self.gravity**2 * left_out
        travel_rad_per_s = float(np.linalg.norm(self.state[VELOCITY])) / wgs84.A
        added[EARTH] += (wgs84.OMEGA * travel_rad_per_s) ** 2 * _VOYAGE_S * dt_s
        return added

    def nis(self, rows: Array, residual: Array, noise: Array) -> float:
        """The mean square of the normalised residual, which is predicted minus measured."""
        innovation_covariance = rows @ self.covariance @ rows.T + noise
        return float(residual @ np.linalg.solve(innovation_covariance, residual)) / len(residual)

    def correct(self, rows: Array, residual: Array, noise: Array) -> None:
        projected = rows @ self.covariance
        gain = np.linalg.solve(projected @ rows.T + noise, projected).T
        keep = np.eye(SIZE) - gain @ rows
        covariance = keep @ self.covariance @ keep.T + gain @ noise @ gain.T
        self.covariance, error = (covariance + covariance.T) / 2, gain @ residual
        turn = turn_by(error[TURN])
        self.c_mi, self.c_mp = turn @ self.c_mi, turn @ self.c_mp
        self.state[TURN.stop :] -= error[TURN.stop :]

"""A shoe's path in closed form, and what a cheap IMU on it reads. It shares nothing with the node.

The foot rolls about a point of its sole in stance, pitches up to 70 degrees in the swing, and
rings after each heel strike. The Earth is flat and still, and its axes are east, north and up.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ins_node.measurements import GnssFix, ImuBlock

GRAVITY, START_NS, FINE_HZ = 9.806, 1_700_000_000 * 10**9, 2000
IMU_IN_SHOE_M = (-0.04, 0.01, 0.07)


class Stride(NamedTuple):
    duration_s: float
    flat: float  # the share of that for which the sole is on the ground
    length_m: float
    rise_m: float
    pitch_rad: float
    roll_rad_per_s: float  # while it is on the ground
    impact_mps2: float
    turn_rad: float = 0.0


SLOW = Stride(1.6, 0.45, 0.8, 0.0, 0.5, 0.08, 10.0)
BRISK = Stride(1.0, 0.28, 1.6, 0.0, 1.1, 0.25, 40.0)
RUN = Stride(0.7, 0.12, 2.4, 0.0, 1.2, 0.8, 80.0)
UPSTAIRS = Stride(1.4, 0.4, 0.56, 0.34, 0.25, 0.1, 10.0)
DOWNSTAIRS = Stride(1.2, 0.3, 0.56, -0.34, 0.4, 0.2, 40.0)


def pause(duration_s):
    return Stride(duration_s, 1.0 - 1e-9, 0.0, 0.0, 0.0, 0.0, 0.0)


def bend(stride, count, degrees):
    return [stride._replace(turn_rad=np.radians(degrees) / count)] * count


def _ease(u):
    return u**3 * (10 - 15 * u + 6 * u**2)


def _pose(strides, time_s):
    """Each stride is a swing and then a stance."""
    every = Stride(*np.transpose(strides))
    starts_s = np.cumsum(every.duration_s) - every.duration_s
    swings_s, yaws = every.duration_s * (1 - every.flat), np.cumsum(every.turn_rad)
    course = yaws - every.turn_rad / 2
    steps_m = np.c_[every.length_m * np.cos(course), every.length_m * np.sin(course), every.rise_m]
    rolled = every.roll_rad_per_s * every.duration_s

    at = np.maximum(np.searchsorted(starts_s, time_s, "right") - 1, 0)
    now, since_s = Stride(*np.array(every)[:, at]), time_s - starts_s[at]
    u = np.clip(since_s / swings_s[at], 0, 1)
    left, arch = 1 - _ease(u), np.sin(np.pi * u)
    sole_m = np.cumsum(steps_m, axis=0)[at] - steps_m[at] * left[:, None]
    sole_m[:, 2] += 0.12 * arch**4
    ring_s, ring = np.maximum(since_s - swings_s[at] + 0.04, 0), 2 * np.pi * 35
    ringing = (ring_s / 0.01) ** 2 * np.exp(-ring_s / 0.01) * np.sin(ring * ring_s)
    sole_m += np.outer(2 * now.impact_mps2 / ring**2 * ringing, (0.3, 0.3, 1.0))
    # The swing takes back what the stance rolls, and the rate blends from one stride to the next.
    before = np.r_[0.0, every.roll_rad_per_s[:-1]][at]
    pitch = now.roll_rad_per_s * since_s - rolled[at] * (1 - left)
    pitch += (before - now.roll_rad_per_s) * since_s * left
    pitch += now.pitch_rad * arch**2 * (1.3 * np.sin(2 * np.pi * u) + 0.3 * arch)
    yaw = yaws[at] - now.turn_rad * left + 0.15 * arch**3
    shoe = Rotation.from_euler("ZYX", np.c_[yaw, pitch, 0.2 * arch**2 * np.sin(2 * np.pi * u)])
    return sole_m + shoe.apply(IMU_IN_SHOE_M), shoe


class Walk(NamedTuple):
    imu: ImuBlock
    position_m: np.ndarray
    attitude: Rotation  # of the IMU

    def fixes(self, sigma_m, seed=0):
        rng, every = np.random.default_rng(seed), round(1e9 / np.diff(self.imu.stamp_ns)[0])
        for stamp_ns, place_m in zip(self.imu.stamp_ns[::every], self.position_m[::every]):
            east, north, up = place_m + rng.normal(0, sigma_m, 3)
            place = 45 + north / 111_132, 8 + east / 78_847, up
            yield GnssFix(int(stamp_ns), *place, (sigma_m,) * 3)


def walk(strides, rate_hz=200, mount_deg=(0, 0, 0), seed=0, ranges=(35.0, 157.0), gyro_lag=0):
    """`ranges` are in rad/s and m/s^2, and `gyro_lag` in steps of the fine grid."""
    rng, n = np.random.default_rng(seed), FINE_HZ // rate_hz
    count = int(sum(stride.duration_s for stride in strides) * rate_hz) - 1
    position_m, shoe = _pose(strides, np.arange(count * n + 2) / FINE_HZ)
    attitude = shoe * Rotation.from_euler("xyz", mount_deg, degrees=True)
    force = np.diff(position_m, 2, axis=0) * FINE_HZ**2 + (0, 0, GRAVITY)
    force = attitude[1:-1].inv().apply(force)
    rate = np.roll((attitude[:-2].inv() * attitude[2:]).as_rotvec() * FINE_HZ / 2, gyro_lag, 0)
    readings = []
    for true, bias, noise, most in zip((rate, force), (0.01, 0.1), (1.5e-4, 2.5e-3), ranges):
        axes = np.eye(3) + rng.normal(0, 0.002, (3, 3)) + np.diag(rng.normal(0, 0.004, 3))
        read = true.reshape(count, n, 3).mean(axis=1) @ axes + rng.normal(0, bias, 3)
        read += np.cumsum(rng.normal(0, 1e-3 * bias / rate_hz**0.5, read.shape), axis=0)
        readings.append(
            np.clip(read + rng.normal(0, noise * rate_hz**0.5, read.shape), -most, most)
        )
    stamp_ns = START_NS + np.arange(count) * (10**9 // rate_hz)
    return Walk(ImuBlock(stamp_ns, *readings), position_m[n:-1:n], attitude[n:-1:n])


def errors(rows, truth, turned=True):
    """East, north, up and heading in degrees. `turned` joins the first poses."""
    at = np.searchsorted(truth.imu.stamp_ns, rows["stamp_ns"])
    roll, pitch, heading = rows["roll_pitch_heading_deg"].T
    attitude = Rotation.from_euler("ZYX", np.c_[90 - heading, -pitch, roll], degrees=True)
    apart = (attitude * truth.attitude[at].inv()).as_quat()
    apart_rad = np.angle((apart[:, 3] + 1j * apart[:, 2]) ** 2)
    if turned:
        true_m = truth.position_m[at] - truth.position_m[at[0]]
        true_m = Rotation.from_rotvec((0, 0, apart_rad[0])).apply(true_m)
        error_m = rows["position_ned_m"][:, [1, 0, 2]] * (1, 1, -1) - true_m
        apart_rad = np.angle(np.exp(1j * (apart_rad - apart_rad[0])))
    else:
        east, north = (rows["longitude_deg"] - 8) * 78_847, (rows["latitude_deg"] - 45) * 111_132
        error_m = np.c_[east, north, rows["altitude_m"]] - truth.position_m[at]
    return np.c_[error_m, np.degrees(apart_rad)]

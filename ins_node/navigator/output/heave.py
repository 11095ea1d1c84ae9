"""Heave: the height of base_link above its own mean. See docs/theory.md, "Heave".

It has a small linear filter of its own, which needs no position, and which only reads solutions.
"""

from __future__ import annotations

import math
from array import array

import numpy as np

from ins_node._types import Array
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import conjugate_each, multiply_each, unrotate_each
from ins_node.geometry.vector import Q_FLU_FRD, unrotate
from ins_node.inertial.sensor import SensorModel
from ins_node.intake.mounting import Mounting

_STEP_NS = 200_000_000  # between updates: short beside any wave
_LONGEST_GAP_NS = 300_000_000  # between solutions. After a longer one, it begins again
_CUTOFF_RAD_PER_S = 0.45  # seas have little energy at periods over 14 s
# The density of a sea's spectrum over its variance, in s; and its RMS at first, at least, at most
_PEAK_S, _FIRST_M, _CALM_M, _WILDEST_M = 6.0, 0.5, 0.1, 3.0
_SEA_MEMORY_S = 120.0  # a dozen waves
_TILT_LASTS_S = 1.0  # for which its effect keeps its sign: a radian of a wave
_FIRST_BIAS_MPS2 = 0.03  # beyond the IMU's: gravity differs by this much over the Earth

# The states: three integrals of the heave, the heave, the IMU's climb rate, and the bias
_HEAVE, _CLIMB, _BIAS, _SIZE = 3, 4, 5, 6
# A third-order Butterworth polynomial: this sum is white where heave is white above the cutoff.
_ROW = np.array([_CUTOFF_RAD_PER_S**3, 2 * _CUTOFF_RAD_PER_S**2, 2 * _CUTOFF_RAD_PER_S, 1, 0, 0])
_ORDERS = np.arange(_SIZE)[None, :] - np.arange(_SIZE)[:, None]
_TERMS = np.triu(1.0 / np.array([math.factorial(n) for n in range(_SIZE)])[_ORDERS])
_ORDERS = np.triu(_ORDERS)
_KEPT = 4 + 2 * _SIZE  # numbers for each update: see `_update`


def _transition(step_s: float) -> Array:
    """Each state is the integral of the next."""
    return np.asarray(_TERMS * step_s**_ORDERS)


class Heave:
    def __init__(self, sensor: SensorModel, keeps_record: bool = False) -> None:
        self._white = sensor.accel_noise_mps_per_root_s**2
        self._walk = 2.0 * sensor.accel_instability_mps2**2 / sensor.bias_correlation_time
        bias_mps2 = math.hypot(sensor.accel_bias_mps2, _FIRST_BIAS_MPS2)
        self._first = np.square([*(_CUTOFF_RAD_PER_S ** -np.arange(3.0, -1, -1)), 1.0, bias_mps2])
        self._keeps_record, self._up_b = keeps_record, np.array([0.0, 0.0, -1.0])
        # For the smoother: each unbroken run's pass, its first stamp and its updates
        self.records: list[tuple[int, int, array[float]]] = []
        self._last: tuple[int, int] | None = None  # the pass and the stamp of the latest solution

    def add(self, rows: Array, mounting: Mounting) -> None:
        """Fills in their heave and its sigma."""
        if not len(rows):
            return
        q_nb = multiply_each(conjugate_each(rows["q_en"]), rows["q_eb"])
        stamps_ns, up_b = rows["stamp_ns"], unrotate_each(q_nb, np.array([[0.0, 0.0, -1.0]]))
        # As measured, since the navigator's estimate of the bias moves with the waves.
        raw_b = rows["force_b"] + unrotate_each(np.array([mounting.q_pb]), rows["accel_bias_mps2"])
        # A reading is the mean over the interval before it, during which the vessel rolls on.
        before_b, self._up_b = np.vstack([self._up_b, up_b[:-1]]), up_b[-1]
        mean_up_b = (before_b + up_b) / np.linalg.norm(before_b + up_b, axis=1)[:, None].clip(1e-9)
        upward = (raw_b * mean_up_b).sum(axis=1) - wgs84.STANDARD_GRAVITY
        above_imu_m = -up_b @ unrotate(Q_FLU_FRD, mounting.imu.translation)
        # A wrong tilt hides some of gravity, and lets some of the level force in.
        tilt_rad2 = np.square(np.radians(rows["sigma_roll_pitch_heading_deg"][:, :2])).sum(axis=1)
        level2 = np.square(np.cross(raw_b, mean_up_b)).sum(axis=1)
        by_tilt = 0.5 * tilt_rad2 * (level2 + wgs84.STANDARD_GRAVITY**2 * tilt_rad2)
        white = self._white + 2.0 * _TILT_LASTS_S * by_tilt
        columns = stamps_ns, rows["pass_number"], rows["imu_blind"], upward, white, above_imu_m
        found = [self._step(*each) for each in zip(*(column.tolist() for column in columns))]
        rows["heave_m"], rows["sigma_heave_m"] = np.array(found).T

    def _step(
        self,
        stamp_ns: int,
        number: int,
        blind: bool,
        upward_mps2: float,
        white: float,
        above_imu_m: float,
    ) -> tuple[float, float]:
        last, self._last = self._last, None if blind else (number, stamp_ns)
        if blind:
            return math.nan, math.nan
        if last is None or last[0] != number or stamp_ns - last[1] > _LONGEST_GAP_NS:
            self._begin(stamp_ns, number, above_imu_m)
            return 0.0, self._sigma_m
        dt_s, since_s = (stamp_ns - last[1]) * 1e-9, (stamp_ns - self._updated_ns) * 1e-9
        self._risen_m += (self._gained_mps + 0.5 * upward_mps2 * dt_s) * dt_s
        self._gained_mps += upward_mps2 * dt_s
        heave_m, climb_mps, bias_mps2 = self._moving
        measured_m = self._risen_m + above_imu_m - self._above_imu_m
        if stamp_ns // _STEP_NS == self._updated_ns // _STEP_NS:
            heave_m += (climb_mps + 0.5 * bias_mps2 * since_s) * since_s + measured_m
            return heave_m, self._sigma_m
        self._update(stamp_ns, since_s, measured_m, white)
        self._restart_sums(stamp_ns, above_imu_m)
        return self._moving[0], self._sigma_m

    def _begin(self, stamp_ns: int, number: int, above_imu_m: float) -> None:
        self._state, self._covariance = np.zeros(_SIZE), np.diag(self._first)
        self._sea_m2 = _FIRST_M**2
        self._restart_sums(stamp_ns, above_imu_m)
        if self._keeps_record:
            self.records.append((number, stamp_ns, array("d")))

    def _restart_sums(self, stamp_ns: int, above_imu_m: float) -> None:
        self._updated_ns, self._above_imu_m = stamp_ns, above_imu_m
        self._risen_m = self._gained_mps = 0.0
        self._moving: list[float] = self._state[_HEAVE:].tolist()
        self._sigma_m = math.sqrt(self._covariance[_HEAVE, _HEAVE])

    def _update(self, stamp_ns: int, step_s: float, measured_m: float, white: float) -> None:
        """`white` is the density of the noise in the upward force, in m²/s³."""
        transition = _transition(step_s)
        state, pushed = transition @ self._state, transition[:, _BIAS].copy()
        # The integrals take what was measured as a steady acceleration would have given it.
        state[: _HEAVE + 1] += pushed[: _HEAVE + 1] * (measured_m / pushed[_HEAVE])
        state[_CLIMB] += self._gained_mps
        pushed[_BIAS] = 0.0
        covariance = transition @ self._covariance @ transition.T
        covariance += np.outer(pushed, pushed) * (white / step_s)
        covariance[_BIAS, _BIAS] += self._walk * step_s
        noise = _PEAK_S * min(max(self._sea_m2, _CALM_M**2), _WILDEST_M**2) / step_s
        variance, innovation = _ROW @ covariance @ _ROW + noise, -_ROW @ state
        gain = covariance @ _ROW / variance
        if self._keeps_record:
            since_s = (stamp_ns - self.records[-1][1]) * 1e-9
            own = since_s, state[_HEAVE], innovation / variance, 1.0 / variance
            self.records[-1][2].extend([*own, *gain, *covariance[_HEAVE]])
        keep = np.eye(_SIZE) - np.outer(gain, _ROW)
        self._state = state + gain * innovation
        self._covariance = keep @ covariance @ keep.T + np.outer(gain, gain) * noise
        self._sea_m2 += (self._state[_HEAVE] ** 2 - self._sea_m2) * step_s / _SEA_MEMORY_S


def _smoothed(record: array[float]) -> Array:
    """Times, heave and its sigma, by the Bryson-Frazier form of the backward pass."""
    updates = np.array(record).reshape(-1, _KEPT)
    found, adjoint, information = (
        np.zeros((3, len(updates))),
        np.zeros(_SIZE),
        np.zeros((_SIZE,) * 2),
    )
    steps_s = np.diff(updates[:, 0], prepend=0.0)
    for k in range(len(updates) - 1, -1, -1):
        time_s, heave_m, weighted, weight = updates[k, :4]
        gain, row = updates[k, 4 : 4 + _SIZE], updates[k, 4 + _SIZE :]
        keep = np.eye(_SIZE) - np.outer(gain, _ROW)
        adjoint = keep.T @ adjoint + _ROW * weighted
        information = keep.T @ information @ keep + np.outer(_ROW, _ROW) * weight
        variance = max(row[_HEAVE] - row @ information @ row, 0.0)
        found[:, k] = time_s, heave_m + row @ adjoint, math.sqrt(variance)
        transition = _transition(steps_s[k])
        adjoint, information = transition.T @ adjoint, transition.T @ information @ transition
    return found


class SmoothedHeave:
    """From the records of a forward run, so there is none where that had no solution."""

    def __init__(self, forward: Heave) -> None:
        self._runs = []
        for number, first_ns, record in forward.records:
            if len(record) > 2 * _KEPT:
                time_s, heave_m, sigma_m = _smoothed(record)
                slope = np.gradient(heave_m, time_s, edge_order=2)
                self._runs.append((number, first_ns, time_s, heave_m, slope, sigma_m))

    def fill(self, rows: Array, late_s: float) -> None:
        """By a cubic between the updates. The IMU's stamps proved `late_s` late."""
        for number, first_ns, time_s, heave_m, slope, sigma_m in self._runs:
            at_s = (rows["stamp_ns"] - first_ns) * 1e-9 + late_s
            own = (rows["pass_number"] == number) & (at_s >= 0.0)
            own &= at_s <= time_s[-1] + _STEP_NS * 1e-9
            if own.any():
                k = (np.searchsorted(time_s, at_s[own]) - 1).clip(0, len(time_s) - 2)
                step_s, rise_m = time_s[k + 1] - time_s[k], heave_m[k + 1] - heave_m[k]
                s = (at_s[own] - time_s[k]) / step_s
                bend_m = (1 - s) * (slope[k] * step_s - rise_m) + s * (
                    rise_m - slope[k + 1] * step_s
                )
                rows["heave_m"][own] = heave_m[k] + s * rise_m + s * (1 - s) * bend_m
                rows["sigma_heave_m"][own] = sigma_m[k]

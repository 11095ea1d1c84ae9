"""Pure strapdown integration of whole arrays, with no alignment and no filter. Public."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_node._compiled import entry
from ins_node._records import Records
from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    conjugate,
    multiply,
    normalized,
    quat,
    rotate,
    store,
    store_quat,
    unrotate,
    vec,
)
from ins_node.inertial import increments, mechanization

__all__ = ["Strapdown", "Trajectory"]
_CACHED_ROWS = 4096  # rows that fit the processor's second cache together


class Trajectory(NamedTuple):
    """One row per sample. b is the frame of the readings."""

    lla: Array  # latitude and longitude in radians, height in metres
    velocity_ned: Array  # m/s
    q_nb: Array  # scalar first


class Strapdown:
    """Integrates IMU samples, given in blocks of any length, from a known state.

    The state holds at the first sample. The keywords are those of the node's parameters.
    """

    def __init__(
        self,
        lla: Sequence[float] | Array,
        velocity_ned: Sequence[float] | Array,
        q_nb: Sequence[float] | Array,
        *,
        frame: str = "ecef",
        scheme: str = "polynomial",
        sampling: str = "mean",
        hold_altitude: bool = False,
    ) -> None:
        for name, value, choices in (
            ("frame", frame, ("ecef", "ned")),
            ("scheme", scheme, ("polynomial", "runge_kutta")),
            ("sampling", sampling, ("mean", "instant")),
        ):
            if value not in choices:
                raise InsError(f"{name} must be {' or '.join(choices)}, not {value!r}.")
        start = np.concatenate([lla, velocity_ned, q_nb], dtype=float)
        if start.shape != (10,) or not np.isfinite(start).all() or not start[6:].any():
            raise InsError("The initial state must be 3, 3 and 4 finite numbers, q_nb not zero.")
        if abs(start[0]) > math.pi / 2:
            raise InsError(f"A latitude of {start[0]:g} is out of range: it is in radians.")
        self._history = increments.new_history(sampling, scheme)
        self._state = mechanization.new_state(frame, hold_altitude)
        self._state[0]["held_height_m"] = start[2]
        q_en = wgs84.q_en(start[0], start[1])
        mechanization.set_ecef(
            self._state[0],
            wgs84.to_ecef(*vec(start)),
            rotate(q_en, vec(start, 3)),
            multiply(q_en, normalized(quat(start, 6))),
        )
        self._last_ns: int | None = None

    def integrate(self, stamp_ns: Array, gyro: Array, accel: Array) -> Trajectory:
        """Take rising integer stamps, rates in rad/s and specific force in m/s^2."""
        stamp_ns = np.ascontiguousarray(stamp_ns)
        gyro, accel = np.ascontiguousarray(gyro, float), np.ascontiguousarray(accel, float)
        if stamp_ns.ndim != 1 or stamp_ns.dtype.kind not in "iu":
            raise InsError("stamp_ns must be a row of integer nanoseconds.")
        if not gyro.shape == accel.shape == (len(stamp_ns), 3):
            raise InsError("gyro and accel must each have three columns and a row per stamp.")
        out = np.empty((len(stamp_ns), 10))
        if len(out):
            stamp_ns = stamp_ns.astype(np.int64, copy=False)
            fresh = self._last_ns is None
            last_ns = int(stamp_ns[0]) - 1 if self._last_ns is None else self._last_ns
            # On copies, so that a refused block leaves the state as it was.
            state, history = self._state.copy(), self._history.copy()
            done = _integrate(state, history, fresh, last_ns, stamp_ns, gyro, accel, out)
            if mechanization.near_pole(state[0]):
                raise InsError(mechanization.POLE_MESSAGE)
            if done < len(out):
                raise InsError(f"Sample {done} is not finite, or its stamp does not rise.")
            self._state, self._history, self._last_ns = state, history, int(stamp_ns[-1])
            if not state[0]["ned"]:
                _from_ecef(out)
        return Trajectory(out[:, :3], out[:, 3:6], out[:, 6:])


@entry
def _integrate(
    states: Records[mechanization.Motion],
    histories: Records[increments.History],
    fresh: bool,
    last_ns: int,
    stamp_ns: Array,
    gyro: Array,
    accel: Array,
    out: Array,
) -> int:
    state, history = states[0], histories[0]
    for k in range(len(stamp_ns)):
        rate, force, dt_s = vec(gyro[k]), vec(accel[k]), float(stamp_ns[k] - last_ns) * 1e-9
        total = rate[0] + rate[1] + rate[2] + force[0] + force[1] + force[2]
        if dt_s <= 0 or not math.isfinite(total) or mechanization.near_pole(state):
            return k
        last_ns = stamp_ns[k]
        if fresh and k == 0:
            increments.begin(history, rate, force)
        else:
            mechanization.advance(state, increments.increment(history, rate, force, dt_s), dt_s)
        store(out[k], vec(state["position"]))
        store(out[k], vec(state["velocity"]), 3)
        store_quat(out[k], quat(state["attitude"]), 6)
    return len(stamp_ns)


@entry
def _to_local_axes(out: Array, normals: Array) -> None:
    """In short loops, so that the processor can overlap the rows."""
    for k in range(len(out)):
        up, out[k, 2] = wgs84.vertical(vec(out[k]))
        normals[0, k], normals[1, k], normals[2, k] = up
        normals[3, k] = math.sqrt(up[0] * up[0] + up[1] * up[1])
    for k in range(len(out)):
        q_en = wgs84.q_en_at((float(normals[0, k]), float(normals[1, k]), float(normals[2, k])))
        store(out[k], unrotate(q_en, vec(out[k], 3)), 3)
        store_quat(out[k], multiply(conjugate(q_en), quat(out[k], 6)), 6)


def _from_ecef(out: Array) -> None:
    """numpy's arctan2 is several times as quick as the one that kernels get."""
    for at in range(0, len(out), _CACHED_ROWS):
        rows = out[at : at + _CACHED_ROWS]
        normals = np.empty((4, len(rows)))
        _to_local_axes(rows, normals)
        x, y, z, level = normals
        rows[:, 0], rows[:, 1] = np.arctan2(z, level), np.arctan2(y, x)

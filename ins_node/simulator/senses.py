"""The further aids of a simulated robot, each at base_link and with white noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.aids import registry
from ins_node.aids.magnetometer_input import MICROTESLA
from ins_node.aids.magnetometer_model import EarthField, earth_field
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    Q_ENU_NED,
    Q_FLU_FRD,
    conjugate,
    multiply,
    quat,
    rotate,
    unrotate,
)
from ins_node.measurements import (
    Aid,
    BodyVelocity,
    Depth,
    Heading,
    ImuBlock,
    MagneticField,
    MapPose,
    OdometryPose,
)
from ins_node.simulator.truth import Truth, about

# The usual rate of each kind, in Hz
RATES_HZ = {"poses": 10, "odometry": 10, "heading": 5, "body_velocity": 5, "depth": 5, "mag": 25}
_FRAME = "base_link"
_POSE_M, _POSE_RAD = 0.02, math.radians(0.5)
_ODOMETRY_SCALE = 1.005
_DRIFT_M, _DRIFT_RAD = 0.01, math.radians(0.03)  # per root of a metre
_HEADING_DEG, _VELOCITY_MPS, _DEPTH_M, _FIELD_TESLA = 0.5, 0.02, 0.02, 0.2e-6
_FIRST_DEPTH_M = 10.0
_MID_LATITUDE_FIELD = EarthField(0.0, 0.0, 20e-6, 44e-6)  # where the model is missing


def kind_of(key: str) -> str:
    """`poses_2` is of the kind `poses`."""
    return key.removesuffix(f"_{registry.inputs()[key].number}")


def input_keys() -> list[str]:
    return [key for key in registry.inputs() if kind_of(key) in RATES_HZ]


def field_at(start: Truth) -> EarthField | None:
    """By the World Magnetic Model, if that is installed."""
    lla = math.radians(start.latitude_deg[0]), math.radians(start.longitude_deg[0])
    field = earth_field((*lla, float(start.altitude_m[0])), int(start.stamp_ns[0]))
    return field if field.level_tesla else None


def _q_ned_base(truth: Truth) -> Any:
    """Four rows, as are all quaternions here."""
    roll, pitch, heading = np.radians([truth.roll_deg, truth.pitch_deg, truth.heading_deg])
    q_nb = multiply(multiply(about(2, heading), about(1, pitch)), about(0, roll))
    return multiply(q_nb, Q_FLU_FRD)


def _rows(parts: Sequence[Any]) -> list[Any]:
    return [tuple(row) for row in np.column_stack(parts).tolist()]


def without_gravity(imu: ImuBlock, truth: Truth) -> ImuBlock:
    """As a driver with a perfect attitude filter gives it."""
    q = multiply(Q_ENU_NED, _q_ned_base(truth))
    gravity = np.column_stack(unrotate(q, (0.0, 0.0, wgs84.STANDARD_GRAVITY)))
    return replace(imu, accel=imu.accel - gravity, orientation=np.column_stack(q))


class Sense:
    """One source, through one run."""

    def __init__(
        self, key: str, start: Truth, random: np.random.Generator, hard_iron_ut: Vec3
    ) -> None:
        self._start, self._random, self._hard_iron_ut = start, random, hard_iron_ut
        self._number = registry.inputs()[key].number
        self._measure: Callable[[Truth], Sequence[Aid]] = getattr(self, f"_{kind_of(key)}")
        self._earth = (key == "mag" and field_at(start)) or _MID_LATITUDE_FIELD
        place_rad = math.radians(start.latitude_deg[0]), math.radians(start.longitude_deg[0])
        self._q_map_e = multiply(Q_ENU_NED, conjugate(wgs84.q_en(*place_rad)))
        # Of odometry, at its latest pose: the true place, the measured one, and its heading's error
        self._true_m, self._travelled_m, self._drift_rad = np.zeros(3), np.zeros(3), 0.0

    def measure(self, truth: Truth) -> list[Aid]:
        """One measurement for each row."""
        aids = self._measure(truth) if len(truth.stamp_ns) else ()
        return [replace(aid, number=self._number) for aid in aids]

    def _noise(self, truth: Truth, *sigmas: float) -> Array:
        """A row for each sigma. Drawn in order of time, so that chunks make no difference."""
        return np.asarray(
            self._random.standard_normal((len(truth.stamp_ns), len(sigmas))) * sigmas
        ).T

    def _in_map(self, truth: Truth) -> tuple[Array, Any]:
        offset_e: Any = (truth.position_ecef_m - self._start.position_ecef_m[0]).T
        q_eb: Any = truth.q_eb.T
        q_map_base = multiply(multiply(self._q_map_e, q_eb), Q_FLU_FRD)
        return np.array(rotate(self._q_map_e, offset_e)), q_map_base

    def _poses(self, truth: Truth) -> list[MapPose]:
        place_m, q = self._in_map(truth)
        noise = self._noise(truth, *[_POSE_M] * 3, *[_POSE_RAD] * 3)
        for axis in range(3):
            q = multiply(about(axis, noise[3 + axis]), q)
        sigmas = (_POSE_M, _POSE_M, _POSE_M), (_POSE_RAD, _POSE_RAD, _POSE_RAD)
        rows = zip(truth.stamp_ns.tolist(), _rows(list(place_m + noise[:3])), _rows(q))
        return [MapPose(*row, *sigmas, "map") for row in rows]

    def _odometry(self, truth: Truth) -> list[OdometryPose]:
        """From zero where it started, with errors that grow with the way."""
        place_m, q = self._in_map(truth)
        steps_m = np.diff(place_m, prepend=self._true_m[:, None])
        noise = self._noise(truth, *[_DRIFT_M] * 3, _DRIFT_RAD)
        noise *= np.sqrt(np.linalg.norm(steps_m, axis=0))
        drift_rad = np.cumsum([self._drift_rad, *noise[3]])[1:]
        q_odom_map = multiply(
            conjugate(quat(np.ravel(self._in_map(self._start)[1]))), about(2, drift_rad)
        )
        longer_m: Any = _ODOMETRY_SCALE * steps_m + noise[:3]
        seen_m = np.transpose(rotate(q_odom_map, longer_m))
        travelled_m = np.cumsum(np.vstack([self._travelled_m, seen_m]), axis=0)[1:]
        self._true_m, self._travelled_m = place_m[:, -1], travelled_m[-1]
        self._drift_rad = float(drift_rad[-1])
        rows = zip(truth.stamp_ns.tolist(), _rows([travelled_m]), _rows(multiply(q_odom_map, q)))
        return [OdometryPose(*row, None, None, "odometry") for row in rows]

    def _heading(self, truth: Truth) -> list[Heading]:
        headings_deg = (truth.heading_deg + self._noise(truth, _HEADING_DEG)[0]) % 360
        rows = zip(truth.stamp_ns.tolist(), headings_deg.tolist())
        return [Heading(*row, _HEADING_DEG, _FRAME) for row in rows]

    def _body_velocity(self, truth: Truth) -> list[BodyVelocity]:
        sigmas, velocity_ned = (_VELOCITY_MPS,) * 3, truth.velocity_ned_mps.T
        velocity = unrotate(_q_ned_base(truth), tuple(velocity_ned)) + self._noise(truth, *sigmas)
        rows = zip(truth.stamp_ns.tolist(), _rows(list(velocity)))
        return [BodyVelocity(*row, sigmas, _FRAME) for row in rows]

    def _depth(self, truth: Truth) -> list[Depth]:
        sunk_m = self._start.altitude_m[0] - truth.altitude_m + self._noise(truth, _DEPTH_M)[0]
        rows = zip(truth.stamp_ns.tolist(), (_FIRST_DEPTH_M + sunk_m).tolist())
        return [Depth(*row, _DEPTH_M) for row in rows]

    def _mag(self, truth: Truth) -> list[MagneticField]:
        angle_rad, _, level, down, _ = self._earth
        earth_ned = level * math.cos(angle_rad), level * math.sin(angle_rad), down
        field = unrotate(_q_ned_base(truth), earth_ned) + self._noise(truth, *[_FIELD_TESLA] * 3)
        field += np.multiply(self._hard_iron_ut, MICROTESLA)[:, None]
        rows = zip(truth.stamp_ns.tolist(), _rows(list(field)))
        return [MagneticField(*row, _FRAME) for row in rows]

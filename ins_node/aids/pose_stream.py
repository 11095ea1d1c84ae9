"""Screens one source's poses: which parts they really measure, and how fast they move."""

from __future__ import annotations

import math
from typing import Any

from ins_node._types import Quat, Vec3
from ins_node.aids import placement
from ins_node.aids.contract import Reading, Setup
from ins_node.aids.pace import Pace
from ins_node.aids.pose_formats import MapPose, OdometryPose
from ins_node.geometry.vector import IDENTITY, ZERO, add, conjugate, multiply, norm, scale, unrotate
from ins_node.intake.frames import Pose

VALUES = 13
USELESS = "NaN, beyond 10 000 km, or with a variance that marks x or y as unknown"
UNKNOWN_SIGMA = 99.0  # drivers mark what they do not measure with a variance of 9999 or more
_FARTHEST_M = 1e7  # a northing in UTM
_FASTEST_MPS = 200.0  # a quicker change of pose is a jump
_PAUSE_S, _PAUSE_INTERVALS = 0.5, 4.0  # a source that has no news for both has lost track
_UNKNOWN: Vec3 = (math.nan, math.nan, math.nan)


class PoseStream:
    def __init__(self) -> None:
        self._pace = Pace()
        self._last: tuple[int, Vec3, Quat | None] | None = None
        self._changed_ns, self._interval_s = 0, math.inf
        self._climbs = self._tilts = self._turns = False

    def resumes(self, pose: MapPose | OdometryPose) -> bool:
        """Whether this is the first news after a silence, or after one pose was repeated."""
        if self._last is None or pose.position_m[:2] == self._last[1][:2]:
            return False
        waited_s = (pose.stamp_ns - self._changed_ns) * 1e-9
        paused = waited_s > max(_PAUSE_S, _PAUSE_INTERVALS * self._interval_s)
        self._changed_ns, self._interval_s = pose.stamp_ns, min(waited_s, 2 * self._interval_s)
        return paused

    def reading(
        self,
        pose: MapPose | OdometryPose,
        setup: Setup[Any],
        sigma_m: Vec3,
        sigma_rad: Vec3,
        frame: int,
        parent: Pose | None = None,
    ) -> Reading | None:
        """`frame` is a kind of frame from `control_status`, and `parent` its pose in map."""
        (x, y, z), q = pose.position_m, placement.unit_quaternion(pose.q)
        if not (math.hypot(x, y) < _FARTHEST_M and max(sigma_m[:2]) < UNKNOWN_SIGMA):
            return None
        last, self._last = self._last, (pose.stamp_ns, pose.position_m, q)
        # A part that is merely left at its default has never been anything else.
        self._climbs = self._climbs or (z != (last[1][2] if last else 0.0) and abs(z) > 0)
        self._tilts = self._tilts or (q is not None and (q[1], q[2]) != (0.0, 0.0))
        self._turns = self._turns or q not in (None, IDENTITY) or isinstance(pose, OdometryPose)
        has_z = self._climbs and abs(z) < _FARTHEST_M and sigma_m[2] < UNKNOWN_SIGMA
        has_tilt = self._tilts and max(sigma_rad[:2]) < math.pi
        q = q if self._turns and sigma_rad[2] < math.pi else None

        sensor = placement.sensor_in_body(setup, pose.child_frame_id)
        in_frame = Pose((x, y, z if has_z else 0.0), multiply(q or IDENTITY, conjugate(sensor.q)))
        (east, north, up), q_mb = parent.then(in_frame) if parent else in_frame
        step_s = (pose.stamp_ns - last[0]) * 1e-9 if last else 0.0
        velocity_m = ZERO
        if last and step_s > 0:
            moved_m = x - last[1][0], y - last[1][1], z - last[1][2] if has_z else 0.0
            velocity_m = scale(moved_m, 1.0 / step_s)
        smooth = step_s > 0 and norm(velocity_m) < _FASTEST_MPS
        pace_mps, pace_sigma_mps = self._pace.add(pose.stamp_ns, velocity_m if smooth else ZERO)
        velocity_b = _UNKNOWN
        if smooth and q and last and last[2]:
            # The mean over the step, in the axes of its middle
            ends = (
                unrotate(multiply(end, conjugate(sensor.q)), velocity_m) for end in (q, last[2])
            )
            velocity_b = scale(add(next(ends), next(ends)), 0.5)
        level_m = max(sigma_m[:2])
        return Reading(
            (
                *(*velocity_b, math.nan, pace_mps),
                *(east, north, up if has_z else math.nan),
                *(q_mb if q else (math.nan, *_UNKNOWN)),
                float(frame),
            ),
            (
                *(level_m / max(step_s, 1e-3), level_m, sigma_m[2] if has_z else level_m),
                *(pace_sigma_mps, sigma_rad[2] if q else math.nan),
                max(sigma_rad[:2]) if has_tilt else math.nan,
            ),
            sensor.translation,
        )


def stream_of(setup: Setup[Any]) -> PoseStream:
    stream: PoseStream = setup.memory.get("poses") or setup.memory.setdefault("poses", PoseStream())
    return stream

"""Where an aid's sensor sits on the vehicle: by its parameters first, and then by TF."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ins_node._types import Quat, Vec3
from ins_node.aids.contract import Finding, Setup
from ins_node.config.schema import flag, text, vector
from ins_node.geometry.vector import Q_FLU_FRD, normalized
from ins_node.intake.frames import Pose
from ins_node.intake.messages import frame_name
from ins_node.intake.mounting import turn_of

MEASURED_RAD = math.radians(1.0)  # how well a sensor is mounted


@dataclass(frozen=True)
class Placed:
    """The base of such an aid's parameters."""

    enabled: bool = flag(True, "Use this input.")
    frame_id: str | None = text(None, "The sensor's frame in TF. The message's own when unset.")
    lever_arm: Vec3 | None = vector(1e3, "m", "The sensor in base_link. From TF when unset.")


@dataclass(frozen=True)
class Mounted(Placed):
    mount_rpy: Vec3 | None = vector(360, "deg", "Its axes in base_link. From TF when unset.")


def sensor_in_body(setup: Setup[Any], frame_id: str, z_down: bool = False) -> Pose:
    """In forward-right-down axes. A frame that TF does not know is taken to be base_link.

    With `z_down`, such a frame is taken to be base_link turned upside down.
    """
    own, rig = setup.parameters, setup.rig
    frame_id = frame_name(own.frame_id or frame_id)
    lever_m, rpy_deg = getattr(own, "lever_arm", None), getattr(own, "mount_rpy", None)
    known = rig.mounting.imu if frame_id and frame_id == rig.imu_frame else rig.in_base(frame_id)
    placed = known is not None or lever_m is not None or rpy_deg is not None
    setup.memory["unknown_frame"], setup.memory["z_down"] = "" if placed else frame_id, z_down
    translation, q = known or (Pose(q=Q_FLU_FRD) if z_down else Pose())
    q = q if rpy_deg is None else turn_of(rpy_deg)
    return Pose(q=Q_FLU_FRD).then(Pose(lever_m or translation, q))


def unit_quaternion(q: Quat | None) -> Quat | None:
    """None for zeros, NaN and whatever else is no rotation."""
    return normalized(q) if q is not None and 0.9 < math.hypot(*q) < 1.1 else None


def findings(name: str, setup: Setup[Any]) -> Iterator[Finding]:
    if frame_id := setup.memory.get("unknown_frame"):
        axes = ", with z down" if setup.memory["z_down"] else ""
        message = (
            f"TF does not join the sensor's frame {frame_id!r:.80} to base_link, so it is taken to "
            f"be base_link{axes}. Publish that transform, or set {name}.frame_id."
        )
        yield Finding(f"{name}_frame", message, active=False)

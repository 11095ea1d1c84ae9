"""What the navigator says about itself. Public."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ins_node._types import Record, Vec3
from ins_node.aids import common
from ins_node.geometry.vector import vec
from ins_node.inertial import error_model
from ins_node.navigator.hypothesis import PRIOR_SIGMAS


@dataclass(frozen=True)
class AlignmentResult:
    """The attitude at which navigation began, in degrees.

    Where north was found later, `heading` is the initial heading as that corrects it.
    """

    stamp_ns: int
    method: str  # gyrocompass, level, in_motion or given
    duration_s: float
    roll: float
    pitch: float
    heading: float
    heading_sigma: float
    heading_source: str
    heading_stamp_ns: int  # when the heading was found
    # What less time at rest would have given: seconds, roll, pitch, heading and its sigma
    history: tuple[tuple[float, ...], ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class AidReport:
    """The same record for every aid. The last three describe its latest measurement."""

    received: int
    ignored: int  # never reached the filter: invalid, too late or on another clock
    used: int
    rejected: int
    resets: int
    outcome: str  # none, used, rejected or reset
    innovation: Vec3
    test_ratio: float  # above 1 is an outlier


@dataclass(frozen=True)
class Status:
    state: str  # waiting, aligning, navigating or refused
    fault: str | None  # why it is refused
    alignment_progress: float  # 0 to 1
    heading_source: str
    position_known: bool
    at_rest: bool
    input_rate_hz: float | None  # by stamps
    mounting_source: str  # parameters, tf_static or assumed
    samples_read: int
    samples_used: int
    samples_dropped: int
    aids: dict[str, AidReport]  # those that have acted or received anything
    estimates: dict[str, tuple[float, float]]  # of the vehicle: value and sigma


def aid_report(report: Record, counts: Record, received: int, ignored: int) -> AidReport:
    _, used, rejected, resets = (int(count) for count in counts)
    outcome, ratio = common.OUTCOMES[report["outcome"]], float(report["test_ratio"])
    innovation = vec(report["innovation"])
    return AidReport(received, ignored, used, rejected, resets, outcome, innovation, ratio)


def estimates(hypothesis: Record) -> dict[str, tuple[float, float]]:
    """Those that some aid has informed. The angles are to be added to imu.mount_rpy's."""
    degrees, estimator, found = math.degrees(1.0), hypothesis["estimator"], {}
    for name, state, factor, offset in (
        ("mount_pitch_deg", error_model.MOUNT_PITCH, degrees, 0.0),
        ("mount_yaw_deg", error_model.MOUNT_YAW, degrees, 0.0),
        ("axle_ahead_m", error_model.AXLE_OFFSET, 1.0, 0.0),
        ("wheel_scale", error_model.WHEEL_SCALE, 1.0, 1.0),
        ("gnss_delay_s", error_model.GNSS_DELAY, 1.0, 0.0),
    ):
        sigma = math.sqrt(max(estimator["covariance"][state, state], 0.0))
        if sigma < 0.9 * PRIOR_SIGMAS[state]:
            found[name] = offset + factor * float(estimator["estimate"][state]), factor * sigma
    return found

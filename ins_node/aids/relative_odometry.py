"""Visual, lidar or legged odometry. Only its steps count, so its drift pulls against nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from ins_node._types import Vec3
from ins_node.aids import (
    anchor,
    drivers,
    error_states,
    placement,
    pose_formats,
    pose_model,
    pose_stream,
)
from ins_node.aids.contract import Finding, Input, Module, Reading, Setup, Source
from ins_node.aids.control_status import BODY_VELOCITY, NEW_FRAME, OWN_FRAME, SENSOR
from ins_node.aids.error_states import ErrorState
from ins_node.aids.pose_formats import OdometryPose
from ins_node.aids.pose_model import State
from ins_node.config.schema import number
from ins_node.filter.estimator import Estimator
from ins_node.geometry.vector import ZERO, scale

_SCALE_SIGMA = 0.02  # of a stereo baseline
_SCALE_WALK = 3e-4**2  # per second, as the scene changes
# A steady drift of yaw, in rad/s: 20 degrees in an hour, or in a few minutes
_DRIFT_SIGMA, _RARE_DRIFT_SIGMA = math.radians(0.005), math.radians(0.1)
_DRIFT_WALK = math.radians(2e-4) ** 2


@dataclass(frozen=True)
class Parameters(placement.Mounted):
    position_sigma: float = number(0.01, 1e-4, 10, "m", "Scatter of a single pose.")
    angle_sigma: float = number(0.3, 1e-3, 30, "deg", "Scatter of a single orientation.")
    drift: float = number(0.02, 0, 10, "m/sqrt(m)", "Random drift of position, over a metre.")
    angle_drift: float = number(0.07, 0, 30, "deg/sqrt(m)", "The same, of orientation.")
    scale: float = number(1.0, 1e-3, 1e3, "", "The true distance over the one that it reports.")
    delay: float = number(0.0, -1e10, 1e10, "s", "How late it is stamped. The rest is estimated.")
    driver: str = drivers.parameter("odometry")


def _configure(state: State, setup: Setup[Parameters]) -> None:
    own = setup.parameters
    state["drifts"] = True
    state["drift_m2"], state["drift_rad2"] = own.drift**2, math.radians(own.angle_drift) ** 2


def _sigmas(stated: Vec3 | None, scatter: float) -> Vec3:
    """A driver's covariance holds all its drift so far, so it tells only what is not measured."""
    x, y, z = (scatter if each < pose_stream.UNKNOWN_SIGMA else each for each in stated or ZERO)
    return x, y, z


def _screen(pose: OdometryPose, setup: Setup[Parameters]) -> Reading | None:
    own, stream = setup.parameters, pose_stream.stream_of(setup)
    sigma_rad = _sigmas(pose.sigma_angle_rad, math.radians(own.angle_sigma))
    if placement.unit_quaternion(pose.q) is None or not sigma_rad[2] < math.pi:
        return None
    if own.scale != 1.0:
        pose = replace(pose, position_m=scale(pose.position_m, own.scale))
    # After a loss of track it may go on from anywhere, and the IMU is too unsure by then to tell.
    frame = NEW_FRAME if stream.resumes(pose) else OWN_FRAME
    sigma_m = _sigmas(pose.sigma_position_m, own.position_sigma)
    return stream.reading(pose, setup, sigma_m, sigma_rad, frame)


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    yield from pose_model.findings("odometry", estimator, state, setup)


_INPUT: Input[OdometryPose, Parameters] = Input(
    "odometry",
    OdometryPose,
    "odometry",
    pose_formats.MESSAGE_TYPE,
    from_message=partial(pose_formats.from_message, OdometryPose),
    fill_message=pose_formats.fill_message,
    other_types=pose_formats.other_types(OdometryPose),
    by_name=True,
    screen=_screen,
    useless=f"with no orientation, {pose_stream.USELESS}",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding,
    values=pose_stream.VALUES,
    spacing_ns=45_000_000,  # no step is lost by this, since the poses add them up
    table=pose_formats.table(
        OdometryPose, "odometry", "poses in a frame of their own", needs_orientation=True
    ),
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="odometry.delay",
)
_SOURCE = Source(
    "odometry",
    SENSOR,
    BODY_VELOCITY,
    prepare=anchor.prepare,
    observe=anchor.observe,
    place_frame=anchor.place,
    frozen_at=pose_model.POSITION_M,
    rows=6,
    gate=anchor.GATE,
    label="odometry",
    input=_INPUT,
    noise_parameter="odometry.position_sigma",
    advice="Check the axes of its sensor (odometry.frame_id or odometry.mount_rpy), "
    "odometry.scale and odometry.delay.",
)
MODULE = Module(
    "odometry",
    State,
    [_SOURCE],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        *pose_model.FRAME_STATES,
        ErrorState(
            "odometry_drift_deg_per_s",
            _DRIFT_SIGMA,
            _DRIFT_WALK,
            math.degrees(1.0),
            rare_sigma=_RARE_DRIFT_SIGMA,
        ),
        *pose_model.sensor_states("odometry", placement.MEASURED_RAD),
        error_states.scale("odometry", _SCALE_SIGMA)._replace(variance_per_s=_SCALE_WALK),
    ],
    findings=_findings,
    most=2,
)

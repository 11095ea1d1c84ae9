"""Poses in `map`, from motion capture, AMCL, SLAM or markers.

They define `map` until something ties the solution to the Earth. From then on their frame is one of
its own, which lies still at a turn and a shift that are estimated.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids import anchor, calibration, drivers, pose_formats, pose_model, pose_stream
from ins_node.aids.contract import Event, Finding, Inflation, Input, Module, Reading, Setup, Source
from ins_node.aids.control_status import (
    EITHER_FRAME,
    HEADING,
    MAP_FRAME,
    OWN_FRAME,
    POSE,
    SENSOR,
    ControlStatus,
)
from ins_node.aids.error_states import Lasting
from ins_node.aids.placement import Mounted
from ins_node.aids.pose_formats import MapPose
from ins_node.aids.pose_model import PLACE, TURN, State
from ins_node.config.schema import choice, number
from ins_node.filter.estimator import Estimator, variance_along
from ins_node.geometry.vector import (
    Q_ENU_NED,
    add,
    axes,
    conjugate,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    sub,
    unrotate,
    vec,
)

_FRAMES = {"auto": EITHER_FRAME, "map": MAP_FRAME, "own": OWN_FRAME}
_MOUNT_SIGMA_RAD = math.radians(0.3)  # poses are of base_link, and the IMU is screwed to that
_ERRORS_LAST_S = 10.0  # those of a matcher follow what it sees
_VOID = 0.01  # of the least sigma, as when the particles of a filter have collapsed
_WIDEST_MAP_M = 5e4  # further from its origin, as in UTM, a frame is not level where the vehicle is


@dataclass(frozen=True)
class Parameters(Mounted):
    frame: str = choice(
        _FRAMES, "`map`: always `map` itself. `own`: never. `auto`: until GNSS or north is had."
    )
    default_sigma: float = number(0.02, 1e-4, 50, "m", "For poses with no covariance.")
    default_angle_sigma: float = number(1.0, 1e-3, 45, "deg", "Likewise, for their orientation.")
    least_sigma: float = number(0.002, 1e-4, 50, "m", "No pose counts as better than this.")
    least_angle_sigma: float = number(0.1, 1e-3, 45, "deg", "Likewise, for its orientation.")
    delay: float = number(
        0.0, -1e10, 1e10, "s", "How late poses are stamped. The rest is estimated."
    )
    driver: str = drivers.parameter("poses")


def _sigmas(stated: Vec3 | None, default: float, least: float) -> Vec3:
    """A sigma far below the least is as good as zero, which means that it is not known."""
    x, y, z = (default if each < _VOID * least else each for each in stated or (0.0, 0.0, 0.0))
    x, y, z = max(x, least), max(y, least), max(z, least)
    return x, y, z


def _screen(pose: MapPose, setup: Setup[Parameters]) -> Reading | None:
    own = setup.parameters
    sigma_m = _sigmas(pose.sigma_position_m, own.default_sigma, own.least_sigma)
    angles_rad = math.radians(own.default_angle_sigma), math.radians(own.least_angle_sigma)
    far = math.hypot(*pose.position_m[:2]) > _WIDEST_MAP_M
    first_far = setup.memory.setdefault("far", far)  # a later one is an outlier
    parent = setup.rig.frames.lookup(setup.map_frame or "", pose.parent_frame_id)
    parent = parent if pose.parent_frame_id != setup.map_frame else None
    # TF that fixes their frame in a map that has a datum leaves nothing of it to estimate.
    frame = "map" if own.frame == "auto" and parent and setup.has_datum else own.frame
    return pose_stream.stream_of(setup).reading(
        pose,
        setup,
        sigma_m,
        _sigmas(pose.sigma_angle_rad, *angles_rad),
        OWN_FRAME if far and first_far else _FRAMES[frame],
        parent,
    )


def _wanted(setup: Setup[Parameters]) -> bool:
    """SLAM that owns `map` is fed by this node, so its poses come back only when asked for."""
    own = setup.parameters
    return own.enabled and setup.aiding and (setup.map_frame is not None or own.frame != "auto")


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    yield from pose_model.findings("poses", estimator, state, setup)


def _estimates(
    estimator: Estimator, control: ControlStatus, state: State
) -> dict[str, tuple[float, float]]:
    """Their frame in `map`: how far it is turned to the left, and where its origin is."""
    at, estimate = state["at"], estimator["estimate"]
    if not at or at + PLACE not in control["anchors"]:
        return {}
    q_e_map = multiply(quat(control["q_e_origin"]), Q_ENU_NED)
    q_em = multiply(exp(vec(estimate, at + TURN)), quat(state["q_em"]))
    w, _, _, z = multiply(conjugate(q_e_map), q_em)
    turn_rad = math.remainder(2.0 * math.atan2(z, w), math.tau)
    turn_rad2 = variance_along(estimator, at + TURN, axes(q_e_map)[2])
    found = {"poses_turn_deg": (math.degrees(turn_rad), math.degrees(math.sqrt(turn_rad2)))}
    place_e = add(vec(state["place_e"]), vec(estimate, at + PLACE))
    origin_e = sub(place_e, rotate(q_em, vec(state["place_m"])))
    shift_m = unrotate(q_e_map, sub(origin_e, vec(control["origin_e"])))
    for name, part_m, axis_e in zip("xyz", shift_m, axes(q_e_map)):
        swung_m2 = 0.0 if name == "z" else turn_rad2 * norm(vec(state["place_m"])) ** 2
        variance = variance_along(estimator, at + PLACE, axis_e) + swung_m2
        found[f"poses_shift_{name}_m"] = part_m, math.sqrt(variance)
    return found


@kernel
def _observe_attitude(
    estimator: Estimator, control: ControlStatus, state: State, pose: Event
) -> None:
    pose_model.attitude_rows(estimator, state, pose, 0, False, False)


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if state["at"] and state["in_map"]:
        calibration.inflate(estimator, state["places"], 0.0, inflation)


_INPUT: Input[MapPose, Parameters] = Input(
    "poses",
    MapPose,
    "pose",
    pose_formats.MESSAGE_TYPE,
    from_message=partial(pose_formats.from_message, MapPose),
    fill_message=pose_formats.fill_message,
    other_types=pose_formats.other_types(MapPose),
    by_name=True,
    screen=_screen,
    useless=pose_stream.USELESS,
    wanted=_wanted,
    values=pose_stream.VALUES,
    spacing_ns=30_000_000,  # closer poses share their errors, so add only cost
    table=pose_formats.table(MapPose, "poses", "poses in map", needs_orientation=False),
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="poses.delay",
    held=pose_formats.held,
)
MODULE = Module(
    "poses",
    State,
    [
        Source(
            "poses",
            SENSOR,
            POSE,
            prepare=anchor.prepare,
            observe=anchor.observe,
            place_frame=anchor.place,
            frozen_at=pose_model.POSITION_M,
            rows=6,
            gate=anchor.GATE,
            label="poses",
            input=_INPUT,
            lasting=Lasting(
                1.0, (_ERRORS_LAST_S,) * 4
            ),  # with the heading, in a frame of their own
            noise_parameter="poses.least_sigma",
            advice="They may have jumped. If not, check that their z points up and that they are "
            "in metres, and check poses.frame, poses.lever_arm and poses.delay.",
        ),
        Source(
            "poses_attitude",
            SENSOR,
            HEADING,
            observe=_observe_attitude,
            gate=anchor.GATE,
            follows="poses",
            lasting=Lasting(1.0, (_ERRORS_LAST_S,) * 3),
            bends=False,
            label="poses",
            noise_parameter="poses.least_angle_sigma",
            advice="Check poses.mount_rpy and imu.mount_rpy, and the order of the quaternion.",
            heading_source="poses",
            heading_words="The heading came from the poses, so north is the y axis of their frame",
        ),
    ],
    parameters=Parameters,
    error_states=[
        *pose_model.FRAME_STATES,
        # A delay that the next run was told would no longer be in its sigma.
        *(s._replace(parameter="") for s in pose_model.sensor_states("poses", _MOUNT_SIGMA_RAD)),
    ],
    inflate=_inflate,
    findings=_findings,
    estimates=_estimates,
    most=3,
)

"""A satellite receiver's position and velocity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from ins_node._compiled import kernel
from ins_node._records import Ints
from ins_node._types import Vec3
from ins_node.aids import calibration, drivers, error_states, gnss_formats, sensor_model
from ins_node.aids.contract import (
    AidState,
    Event,
    Finding,
    Inflation,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
)
from ins_node.aids.control_status import POSITION, SENSOR, VELOCITY, ControlStatus
from ins_node.aids.error_states import DELAY, LEVER_ARM, MOUNTING, SLOTS, Lasting
from ins_node.aids.gnss_formats import GnssFix, GnssVelocity
from ins_node.config.schema import flag, integer, number, vector
from ins_node.filter.estimator import Estimator
from ins_node.geometry import wgs84
from ins_node.geometry.vector import AXES, Q_FLU_FRD, add, norm, sub, unrotate, vec

__all__ = ["MODULE", "GnssFix", "GnssVelocity"]

_LEVER_ARM_SIGMA_M = 0.01  # where it has been measured
_VELOCITY_DELAY = 4  # among the error states
_GATE = 6.0  # sigmas: wide, since multipath gives the errors long tails
_USELESS_SIGMA_M, _USELESS_SIGMA_MPS = 1e3, 100.0  # drivers mark a missing value with more


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use fixes and GNSS velocity.")
    lever_arm: Vec3 | None = vector(
        1e3, "m", "The antenna in base_link. From /tf_static when unset."
    )
    default_sigma: float = number(2.0, 1e-3, 1e3, "m", "For fixes with no covariance; twice up.")
    default_velocity_sigma: float = number(0.2, 1e-3, 100, "m/s", "For velocity with none.")
    correlation_time: float = number(
        60.0, 0, 1e6, "s", "How long the errors of fixes last. 0 takes them as independent."
    )
    delay: float | None = number(
        None, -1e10, 1e10, "s", "How late the receiver stamps; for fixes, estimated when unset."
    )
    # By default, as well as any antenna is placed or timed
    least_sigma: float = number(0.02, 1e-3, 1e3, "m", "No fix counts as better than this.")
    least_velocity_sigma: float = number(0.02, 1e-3, 100, "m/s", "Nor does any velocity.")
    delay_is_estimate: bool = flag(False, "`delay` is only a start, as in learnt.yaml: refine it.")
    driver: str = drivers.parameter("gnss", "velocity")
    max_sigma: float | None = number(
        None, 1e-3, 1e3, "m", "Fixes that state a larger sigma, east or north, are left out."
    )
    min_status: int = integer(0, 0, 2, "So are those of a lower status: 1 is SBAS, 2 GBAS or RTK.")


class State(AidState):
    velocity_places: Annotated[Ints, SLOTS]  # as `places`, with a delay of its own
    finds_delay: bool
    first_delay_s: float  # an earlier estimate, from which this one goes on


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["finds_delay"] = setup.parameters.delay is None or setup.parameters.delay_is_estimate
    state["first_delay_s"] = (setup.parameters.delay or 0.0) if state["finds_delay"] else 0.0


def _antenna_b(setup: Setup[Parameters]) -> Vec3:
    return setup.rig.lever_b(setup.frame_ids.get(GnssFix, ""), setup.parameters.lever_arm)


def _sigmas_m(fix: GnssFix, setup: Setup[Parameters]) -> Vec3:
    default_m = setup.parameters.default_sigma
    defaults = default_m, default_m, 2 * default_m
    if fix.sigma_vouched or fix.sigma_enu_m is None:
        return fix.sigma_enu_m or defaults
    # The numbers are a placeholder, or the driver forgot the type. The larger is safe for both.
    east, north, up = (
        max(stated, default) if stated < _USELESS_SIGMA_M else default
        for stated, default in zip(fix.sigma_enu_m, defaults)
    )
    if (east, north) != fix.sigma_enu_m[:2]:
        setup.memory["overruled_m"] = fix.sigma_enu_m[0]
    return east, north, up


def _screen_fix(fix: GnssFix, setup: Setup[Parameters]) -> Reading | None:
    east, north, up = _sigmas_m(fix, setup)
    lat, lon, height = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
    if fix.status < 0 or not (abs(lat) <= 90 and abs(lon) <= 360) or lat == lon == 0:
        return None
    if not (0 <= east < _USELESS_SIGMA_M and 0 <= north < _USELESS_SIGMA_M):
        return None
    if not (-12e3 < height < 1e6 and 0 <= up < _USELESS_SIGMA_M):  # the deepest sea; low orbit
        height, up = math.nan, 0.0
    sigmas = tuple(max(sigma, setup.parameters.least_sigma) for sigma in (north, east, up))
    return Reading((math.radians(lat), math.radians(lon), height), sigmas, _antenna_b(setup))


def _barred(fix: GnssFix, setup: Setup[Parameters]) -> str | None:
    own = setup.parameters
    if fix.status < own.min_status:
        return "their status was below gnss.min_status."
    if own.max_sigma is not None and max(_sigmas_m(fix, setup)[:2]) > own.max_sigma:
        return "their sigma was over gnss.max_sigma."
    return None


def _screen_velocity(velocity: GnssVelocity, setup: Setup[Parameters]) -> Reading | None:
    east, north, up = velocity.velocity_enu_mps
    default = setup.parameters.default_velocity_sigma
    s_east, s_north, s_up = velocity.sigma_enu_mps or (default, default, 2 * default)
    usable = 0 <= s_east < _USELESS_SIGMA_MPS and 0 <= s_north < _USELESS_SIGMA_MPS
    if not (math.hypot(east, north) < 1e4 and usable):  # faster than any orbit
        return None
    # Drivers that know only speed and course leave the vertical at exactly zero.
    down = -up if 0 < abs(up) < 1e4 and 0 <= s_up < _USELESS_SIGMA_MPS else math.nan
    least_mps = setup.parameters.least_velocity_sigma
    sigmas = tuple(max(sigma, least_mps) for sigma in (s_north, s_east, s_up))
    return Reading((north, east, down), sigmas, _antenna_b(setup), sigmas[0])


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if overruled_m := setup.memory.get("overruled_m"):
        message = (
            f"The fixes state a sigma of {overruled_m:.3g} m, but their position_covariance_type "
            "is UNKNOWN, so gnss.default_sigma is used. Set the type in the driver, or lower that "
            "parameter."
        )
        yield Finding("gnss_covariance_type", message, active=False)
    yield from calibration.delay_finding("gnss", "fixes", estimator, state, setup.parameters.delay)
    if calibration.is_notable(estimator, state, range(LEVER_ARM, MOUNTING), calibration.NOTABLE_M):
        error_b = sensor_model.errors(estimator, state["places"], LEVER_ARM)
        x, y, z = unrotate(Q_FLU_FRD, add(_antenna_b(setup), error_b))
        message = (
            f"The antenna is {norm(error_b):.2f} m from where it is said to be, as seen from the "
            "IMU. That is allowed for, but the position follows the lever arm that was given, with "
            f"a larger sigma. Set gnss.lever_arm to [{x:.2f}, {y:.2f}, {z:.2f}], or check "
            "imu.mount_xyz."
        )
        yield Finding("gnss_lever_arm", message, active=False)


@kernel
def _observe_fix(estimator: Estimator, control: ControlStatus, state: State, fix: Event) -> None:
    """docs/theory.md, "Position"."""
    if not state["finds_delay"]:
        state["places"][DELAY] = 0
    antenna, (lat, lon, height) = (
        sensor_model.place(estimator, state["places"], fix),
        vec(fix["value"]),
    )
    north_m, east_m, down_m = vec(fix["sigma"])
    if math.isnan(height):
        height, down_m = wgs84.vertical(antenna[0])[1], math.nan
    residual_e = sub(antenna[0], wgs84.to_ecef(lat, lon, height))
    sensor_model.position_rows(
        estimator, state["places"], fix, antenna, residual_e, (north_m, east_m, down_m)
    )
    estimator["rows"]["lever_at"] = state["places"][LEVER_ARM]


@kernel
def _observe_velocity(
    estimator: Estimator, control: ControlStatus, state: State, velocity: Event
) -> None:
    """docs/theory.md, "Velocity"."""
    north, east, down = vec(velocity["sigma"])
    sigmas_mps = north, east, math.nan if math.isnan(velocity["value"][2]) else down
    places = state["velocity_places"]
    for slot in range(SLOTS):
        places[slot] = state["at"] + _VELOCITY_DELAY if slot == DELAY else state["places"][slot]
    sensor_model.velocity_rows(estimator, places, velocity, AXES, sigmas_mps, False)


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if state["at"]:
        calibration.inflate(estimator, state["places"], state["first_delay_s"], inflation)


_FIXES: Input[GnssFix, Parameters] = Input(
    "gnss",
    GnssFix,
    "gnss/fix",
    "sensor_msgs/msg/NavSatFix",
    from_message=gnss_formats.fix_of_message,
    fill_message=gnss_formats.fill_fix,
    screen=_screen_fix,
    barred=_barred,
    useless="no fix, NaN, latitude and longitude 0, or a sigma over 1 km",
    wanted=lambda setup: setup.parameters.enabled,
    delay_s=lambda setup: setup.parameters.delay or 0.0,
    delay_parameter="gnss.delay",
    spacing_ns=19_000_000,  # closer fixes share their errors, so add only cost
    table=gnss_formats.FIX_TABLE,
)
_VELOCITIES: Input[GnssVelocity, Parameters] = Input(
    "velocity",
    GnssVelocity,
    "gnss/velocity",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    from_message=gnss_formats.velocity_of_message,
    fill_message=gnss_formats.fill_velocity,
    screen=_screen_velocity,
    useless="NaN, or a sigma over 100 m/s",
    wanted=lambda setup: setup.parameters.enabled,
    delay_s=lambda setup: setup.parameters.delay or 0.0,
    delay_parameter="gnss.delay",
    spacing_ns=19_000_000,  # closer fixes share their errors, so add only cost
    table=gnss_formats.VELOCITY_TABLE,
    topic_pattern=r"^(?!.*(cmd_vel|wheel|odom|dvl)).*(gnss|gps|fix|(?<![a-z])vel(?!odyne))",
    other_types=[
        # Commands and estimates of every kind come as this type, so the name must say more.
        OtherType(
            "geometry_msgs/msg/TwistStamped",
            gnss_formats.velocity_of_twist,
            r"^(?!.*cmd_vel).*(gnss|gps|fix|navsat).*vel|^/vel$",
        )
    ],
)
MODULE = Module(
    "gnss",
    State,
    [
        Source(
            "gnss_position",
            SENSOR,
            POSITION,
            frozen_at=0,
            observe=_observe_fix,
            gate=_GATE,
            label="GNSS",
            input=_FIXES,
            lasting=Lasting(1.0, (60.0, 60.0, 60.0), "gnss.correlation_time"),
            noise_parameter="gnss.least_sigma",
            advice="The fixes may have jumped, as they do near buildings. If not, "
            "check gnss.lever_arm, gnss.delay and imu.grade.",
        ),
        Source(
            "gnss_velocity",
            SENSOR,
            VELOCITY,
            observe=_observe_velocity,
            frozen_at=0,
            repeats=False,
            gate=_GATE,
            label="GNSS",
            input=_VELOCITIES,
            # The receiver filters its velocity, and the vertical most of all.
            lasting=Lasting(0.0, (5.0, 5.0, 20.0), smoothed=True),
            noise_parameter="gnss.least_velocity_sigma",
            advice="It must be east-north-up, in m/s.",
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        error_states.delay("gnss"),
        *error_states.lever_arm("gnss", _LEVER_ARM_SIGMA_M),
        # The receiver's filter makes the velocity later than the fix.
        error_states.delay("gnss_velocity")._replace(parameter="", slots=()),
    ],
    inflate=_inflate,
    findings=_findings,
    most=2,
)

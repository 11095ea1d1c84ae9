"""A satellite receiver's position and velocity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node._types import Vec3
from ins_node.aids import drivers, gnss_formats
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Finding,
    Inflation,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
    age_s,
)
from ins_node.aids.control_status import (
    AT_REST,
    FROM_GYROCOMPASS,
    POSITION,
    SENSOR,
    USED,
    VELOCITY,
    ControlStatus,
    SourceStatus,
    ever_held,
    inflate_position,
    noise_in_use,
)
from ins_node.aids.gnss_formats import GnssFix, GnssVelocity
from ins_node.config.schema import flag, number, vector
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    local_axes,
    look_back,
    point,
    seconds_since,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    norm,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization, states

__all__ = ["MODULE", "GnssFix", "GnssVelocity"]

_DELAY_SIGMA_S = 0.05  # between the receiver's stamps and the IMU's: a serial line's latency
_RARE_DELAY_SIGMA_S = 0.4  # of fixes that a slow driver stamps on arrival
_NOTABLE_DELAY_S = 0.25  # well beyond a serial line's
_MOVING_MPS = 0.2  # slower, a receiver may rightly hold its fix
# How long errors of velocity last: the receiver filters it, and the vertical most of all.
_VELOCITY_ERRORS_S = (5.0, 5.0, 20.0)
_SMOOTHING_S = 0.4  # short beside a manoeuvre
# Learning the wander: the share of each miss in the strain, the square of that where the sigmas are
# true, the most that one fix counts as, and the share of that learnt.
_STRAIN_SHARE, _USUAL_STRAIN, _MOST_STRAIN, _LEARNING = 0.25, 0.43, 9.0, 0.05
_BETTER = 2.0  # times: a receiver this much better makes another's errors irrelevant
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
        None, -1e10, 1e10, "s", "How late fixes and velocities are stamped; estimated when unset."
    )
    # By default, as well as any antenna is placed or timed
    least_sigma: float = number(0.02, 1e-3, 1e3, "m", "No fix counts as better than this.")
    least_velocity_sigma: float = number(0.02, 1e-3, 100, "m/s", "Nor does any velocity.")
    delay_is_estimate: bool = flag(False, "`delay` is only a start, as in learnt.yaml: refine it.")
    driver: str = drivers.parameter("gnss", "velocity")


class State(AidState):
    correlation_time_s: float
    lasting_sigma_m: Floats3  # of error that averaging cannot remove
    mean_innovation: Floats3  # the running mean of the innovation, in sigmas
    more_wander: float  # the log of the factor on that error's variance
    wandered_ns: int
    finds_delay: bool
    first_delay_s: float  # an earlier estimate, from which this one goes on
    last_lla: Floats3
    repeated_m: float  # travelled while the fix has stayed the same
    frozen: bool
    was_frozen: bool


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["correlation_time_s"] = setup.parameters.correlation_time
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
    return Reading((north, east, down), sigmas, _antenna_b(setup))


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if overruled_m := setup.memory.get("overruled_m"):
        message = (
            f"The fixes state a sigma of {overruled_m:.3g} m, but their position_covariance_type "
            "is UNKNOWN, so gnss.default_sigma is used. Set the type in the driver, or set that."
        )
        yield Finding("gnss_covariance_type", message, active=False)
    if state["was_frozen"]:
        message = (
            "The GNSS receiver seems frozen: it repeats one fix exactly while the vehicle moves. "
            "Such fixes are rejected. Check its driver."
        )
        yield Finding("gnss_frozen", message, bool(state["frozen"]))
    if at := state["at"]:
        delay_s, variance = estimator["estimate"][at], estimator["covariance"][at, at]
        if abs(delay_s) > _NOTABLE_DELAY_S + 2.0 * math.sqrt(max(variance, 0.0)):
            delay_s += state["first_delay_s"]
            message = (
                f"The fixes are stamped {delay_s:.2f} s late, which is allowed for. Set gnss.delay "
                f"to {delay_s:.2f} to have that from the start."
            )
            yield Finding("gnss_delay", message, active=False)


@kernel
def _prepare(estimator: Estimator, control: ControlStatus, state: State, fix: Event) -> bool:
    status = control["statuses"][fix["source"]]
    v_e, ned = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)
    speed_mps = math.hypot(dot(v_e, ned[0]), dot(v_e, ned[1]))
    if fix["value"][0] != state["last_lla"][0] or fix["value"][1] != state["last_lla"][1]:
        state["repeated_m"] = 0.0
    elif speed_mps > _MOVING_MPS + 3.0 * horizontal_sigma(estimator, states.VELOCITY):
        state["repeated_m"] += speed_mps * seconds_since(estimator, status["stamp_ns"])
    store(state["last_lla"], vec(fix["value"]))
    # A repeat brings no news. Once it is far behind the vehicle, it is a fault as well.
    state["frozen"] = state["repeated_m"] > 1.0 + 3.0 * fix["sigma"][0]
    state["was_frozen"] = state["was_frozen"] or state["frozen"]
    if state["repeated_m"]:
        estimator["rows"]["pregate_ratio"] = 1.01
    elif 0.0 < _BETTER * control["fix_sigma_m"] < min(fix["sigma"][0], status["level"]["sigma"]):
        store(state["lasting_sigma_m"], ZERO)  # a better receiver has the last word
    elif state["correlation_time_s"]:
        if control["heading_source"] == FROM_GYROCOMPASS and status["outcome"] == USED:
            _learn_wander(state, status)
        more = math.exp(state["more_wander"])
        level = math.sqrt(more * noise_in_use(status["level"]))
        up = math.sqrt(more * noise_in_use(status["vertical"]))
        north_m, east_m, up_m = vec(fix["sigma"])
        _wander(estimator, control, state, (north_m * level, east_m * level, up_m * up))
    return True


@kernel
def _learn_wander(state: State, status: SourceStatus) -> None:
    """Fixes that keep missing on one side wander by more than they state.

    Only an IMU that has found north is steady enough to be sure that the fault is theirs.
    """
    residual = vec(status["innovation"])
    in_sigmas = scale(residual, _GATE * status["test_ratio"] / max(norm(residual), 1e-9))
    mean_innovation = add_scaled(
        vec(state["mean_innovation"]), sub(in_sigmas, vec(state["mean_innovation"])), _STRAIN_SHARE
    )
    store(state["mean_innovation"], mean_innovation)
    excess = min(dot(mean_innovation, mean_innovation) / _USUAL_STRAIN, _MOST_STRAIN) - 1.0
    state["more_wander"] = max(state["more_wander"] + _LEARNING * excess, 0.0)


@kernel
def _wander(estimator: Estimator, control: ControlStatus, state: State, lasting_m: Vec3) -> None:
    """Let position follow the lasting error, which would else be taken for heading and bias.

    A parked vehicle stays put, and catches up when it leaves.
    """
    before_m = vec(state["lasting_sigma_m"])
    store(state["lasting_sigma_m"], lasting_m)
    if not ever_held(control, POSITION):
        state["wandered_ns"] = estimator["stamp_ns"]
        return
    faded = 0.0
    if control["motion"] != AT_REST:
        elapsed_s = seconds_since(estimator, max(state["wandered_ns"], control["placed_ns"]))
        faded = 1.0 - math.exp(-elapsed_s / state["correlation_time_s"])
        state["wandered_ns"] = estimator["stamp_ns"]
    north_east_down = local_axes(estimator)
    for i in range(2 if estimator["strapdown"]["hold_altitude"] else 3):
        variance = 2.0 * faded * lasting_m[i] ** 2 + max(before_m[i] - lasting_m[i], 0.0) ** 2
        inflate_position(estimator, control, north_east_down[i], variance)


@kernel
def _observe_fix(estimator: Estimator, control: ControlStatus, state: State, fix: Event) -> None:
    r_e, v_e, lever_e = point(estimator, vec(fix["lever_b"]))
    lat, lon, height = vec(fix["value"])
    count = 2 if math.isnan(height) else 3
    place_e = wgs84.to_ecef(lat, lon, height if count == 3 else wgs84.vertical(r_e)[1])
    ago_s = age_s(estimator, fix) + float(estimator["estimate"][state["at"]])
    bend_e, change_e = look_back(estimator, ago_s)
    residual_e = sub(add(add_scaled(r_e, v_e, -ago_s), bend_e), place_e)
    north_east_down = local_axes(estimator)
    for row in range(count):
        axis_e, sigma_m = north_east_down[row], float(fix["sigma"][row])
        jacobian = rows.position_row(estimator, row, axis_e, residual_e, lever_e, sigma_m)
        store(jacobian, scale(axis_e, -ago_s), states.VELOCITY)
        estimator["rows"]["slope"][row] = speed_mps = dot(axis_e, add(v_e, change_e))
        jacobian[state["at"]] = -speed_mps if state["finds_delay"] else 0.0


@kernel
def _observe_velocity(
    estimator: Estimator, control: ControlStatus, state: State, velocity: Event
) -> None:
    _, v_e, _ = point(estimator, vec(velocity["lever_b"]))
    v_imu_e = mechanization.get_ecef(estimator["strapdown"])[1]
    north_east_down = local_axes(estimator)
    ago_s = age_s(estimator, velocity) + float(estimator["estimate"][state["at"]])
    then_e = add(v_e, look_back(estimator, ago_s)[1])
    # The acceleration at that time, as a mean over enough of it to leave vibration out
    later_s = max(ago_s - _SMOOTHING_S / 2, 0.0)
    gain_e = sub(look_back(estimator, later_s)[1], look_back(estimator, later_s + _SMOOTHING_S)[1])
    spacing_s = max(
        seconds_since(estimator, control["statuses"][velocity["source"]]["stamp_ns"]), 0.01
    )
    for row in range(2 if math.isnan(velocity["value"][2]) else 3):
        lasting_s = min(_VELOCITY_ERRORS_S[row], state["correlation_time_s"])
        estimator["rows"]["r_inflation"][row] = max(1.0, lasting_s / spacing_s)
        axis_e = north_east_down[row]
        residual = dot(axis_e, then_e) - float(velocity["value"][row])
        jacobian = rows.set_row(estimator, row, residual, float(velocity["sigma"][row]))
        store(jacobian, axis_e, states.VELOCITY)
        store(jacobian, cross(axis_e, sub(v_e, v_imu_e)), states.ATTITUDE)
        jacobian[state["at"]] = -dot(axis_e, gain_e) / _SMOOTHING_S if state["finds_delay"] else 0.0


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if state["at"]:
        # Where the IMU's clock and the receiver's disagree, either may be the wrong one.
        # A long delay is the receiver's.
        delay_s = state["first_delay_s"] + estimator["estimate"][state["at"]]
        inflation["lag_s2"] += min(abs(delay_s), _NOTABLE_DELAY_S) ** 2
        for i in range(3):
            inflation["position_ned_m2"][i] += state["lasting_sigma_m"][i] ** 2


_FIXES: Input[GnssFix, Parameters] = Input(
    "gnss",
    GnssFix,
    "gnss/fix",
    "sensor_msgs/msg/NavSatFix",
    from_message=gnss_formats.fix_of_message,
    fill_message=gnss_formats.fill_fix,
    screen=_screen_fix,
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
            prepare=_prepare,
            observe=_observe_fix,
            gate=_GATE,
            label="GNSS",
            input=_FIXES,
            noise_parameter="gnss.least_sigma",
            advice="The fixes may have jumped, as they do near buildings. If not, "
            "check gnss.lever_arm, gnss.delay and imu.grade.",
        ),
        Source(
            "gnss_velocity",
            SENSOR,
            VELOCITY,
            observe=_observe_velocity,
            repeats=False,
            gate=_GATE,
            label="GNSS",
            input=_VELOCITIES,
            noise_parameter="gnss.least_velocity_sigma",
            advice="It must be east-north-up, in m/s.",
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        ErrorState(
            "gnss_delay_s", _DELAY_SIGMA_S, rare_sigma=_RARE_DELAY_SIGMA_S, parameter="gnss.delay"
        )
    ],
    inflate=_inflate,
    findings=_findings,
    most=2,
)

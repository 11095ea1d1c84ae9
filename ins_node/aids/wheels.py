"""A wheeled vehicle: it moves along its own forward axis, at the speed that its wheels give.

Nobody measures well how the IMU sits, where the fixed axle is or how large the wheels are, so
the filter estimates all three.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node.aids import calibration, drivers, error_states, odometry, sensor_model, wheel_formats
from ins_node.aids.contract import AidState, Event, Finding, Input, Module, Reading, Setup, Source
from ins_node.aids.control_status import ASSUMPTION, BODY_VELOCITY, NEVER_NS, SENSOR, ControlStatus
from ins_node.aids.error_states import LEVER_ARM, ErrorState, Lasting
from ins_node.aids.wheel_formats import WheelSpeed
from ins_node.config.schema import flag, number
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, ground_velocity, seconds_since
from ins_node.geometry.vector import AXES, Q_FLU_FRD, norm, quat, rotate, scale, unrotate, vec
from ins_node.intake.frames import Pose

_MOUNT_SIGMA_RAD = math.radians(2.0)  # of an IMU that is screwed to the chassis
_MOUNT_WALK_RAD2_PER_S = math.radians(0.02) ** 2  # camber and wind make a vehicle crab
_AXLE_SIGMA_M, _RARE_AXLE_SIGMA_M = 0.02, 1.0  # base_link is on the axle, or anywhere
_SCALE_SIGMA = 0.02  # wear, load and pressure change a tyre's radius
_FASTEST_MPS = 200.0  # faster than any train
_GATE = 5.0  # sigmas
# A crawling vehicle errs by an encoder's tick and a share of its speed, not by the sigmas set.
_CRAWL_SIGMA_MPS, _CRAWL_SPEED_SHARE, _CRAWL_SLIP_SHARE = 0.003, 0.08, 0.03
_SPEED_SHARE = 0.015  # tyres creep under load, for longer than one reading lasts
_SKID_M = 1.0  # in a turn, wheels err by a tenth of a metre per radian, and for a hundred readings
_SWAY_READINGS = 4.0  # that share one sway of the body on its springs
_TWIST_FAULTS = {
    odometry.UNFILLED: "stays zero while its pose moves, so the pose is used",
    odometry.ASKEW: "points another way than its pose moves, so the pose is used",
    odometry.ROUGH: "scatters far more than the steps of its pose, so the pose is used",
    odometry.IN_PARENT: "is in the axes of its frame_id, so it is turned into child_frame_id's",
}
_BROUGHT_S = 0.25  # speeds this recent bring the constraint with them


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use wheel speed, unless `vehicle` is `handheld`.")
    speed_sigma: float = number(0.05, 1e-4, 10, "m/s", "Uncertainty of a speed; less at a crawl.")
    slip_sigma: float = number(0.1, 1e-4, 10, "m/s", "Sideways and vertical slip; less at a crawl.")
    scale: float = number(1.0, 0.1, 10, "", "The true speed over the one that the wheels report.")
    delay: float = number(0.0, -1e10, 1e10, "s", "How late it is stamped. The rest is estimated.")
    driver: str = drivers.parameter("speed")


class State(AidState):
    wheeled: bool
    slip_sigma_mps: float
    speed_sigma_mps: float
    heard_ns: int


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["wheeled"], state["heard_ns"] = setup.vehicle == "wheeled", NEVER_NS
    state["slip_sigma_mps"] = setup.parameters.slip_sigma
    state["speed_sigma_mps"] = setup.parameters.speed_sigma


def _screen(speed: WheelSpeed, setup: Setup[Parameters]) -> Reading | None:
    sigma_mps = speed.sigma_mps or 0.0
    size_mps = math.hypot(speed.speed_mps, speed.left_mps, speed.up_mps)
    if not (size_mps < _FASTEST_MPS and 0 <= sigma_mps < 100):
        return None
    check = setup.memory.get("twist") or setup.memory.setdefault("twist", odometry.TwistCheck())
    level, turn = check.best(
        speed.stamp_ns,
        complex(speed.speed_mps, speed.left_mps),
        speed.turn_rad_per_s or 0.0,
        speed.pose,
    )
    if not math.hypot(level.real, level.imag) < _FASTEST_MPS:
        return None
    child = (speed.child_frame_id and setup.rig.in_base(speed.child_frame_id)) or Pose()
    velocity_b = unrotate(Q_FLU_FRD, rotate(child.q, (level.real, level.imag, speed.up_mps)))
    velocity_b = scale(velocity_b, setup.parameters.scale)
    clockwise = -rotate(child.q, (0.0, 0.0, turn))[2]
    # Turning counts as the speed at a radius of a metre.
    pace_mps = norm(velocity_b) + (0.0 if math.isnan(clockwise) else abs(clockwise))
    lever_b = unrotate(Q_FLU_FRD, child.translation)
    stated_mps = max(sigma_mps, setup.parameters.speed_sigma)
    return Reading((*velocity_b, clockwise, pace_mps), (sigma_mps,), lever_b, stated_mps)


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if (check := setup.memory.get("twist")) and check.seen:
        message = f"The wheel odometry's twist {_TWIST_FAULTS[check.seen]}. Mend its driver."
        yield Finding("wheel_twist", message, active=False)
    yield from calibration.delay_finding(
        "wheel", "speeds", estimator, state, setup.parameters.delay
    )


@kernel
def _prepare(estimator: Estimator, control: ControlStatus, state: State, speed: Event) -> bool:
    state["heard_ns"] = estimator["stamp_ns"]
    return True


@kernel
def _observe_speed(
    estimator: Estimator, control: ControlStatus, state: State, speed: Event
) -> None:
    """docs/theory.md, "Velocity"."""
    speed_mps = abs(float(speed["value"][0]))
    sigma_mps = min(state["speed_sigma_mps"], _CRAWL_SIGMA_MPS + _CRAWL_SPEED_SHARE * speed_mps)
    sigmas_mps = max(sigma_mps, speed["sigma"][0]), math.nan, math.nan
    sensor_model.velocity_rows(estimator, state["places"], speed, AXES, sigmas_mps, True)
    turning = unrotate(quat(estimator["q_pb"]), vec(estimator["smooth_rate_p"]))[2]
    skid_mps = min(speed_mps, _SKID_M * abs(turning))
    rows.add_allowance(estimator, 0, math.hypot(_SPEED_SHARE * speed_mps, skid_mps))


@kernel
def _needs_constraint(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    return state["wheeled"] and seconds_since(estimator, state["heard_ns"]) >= _BROUGHT_S


@kernel
def _observe_slip(estimator: Estimator, control: ControlStatus, state: State, speed: Event) -> None:
    """The non-holonomic constraint, or the sideways and vertical speeds that came with a speed."""
    speed_mps = norm(ground_velocity(estimator))
    sigma_mps = min(state["slip_sigma_mps"], _CRAWL_SIGMA_MPS + _CRAWL_SLIP_SHARE * speed_mps)
    sensor_model.velocity_rows(
        estimator, state["places"], speed, AXES, (math.nan, sigma_mps, sigma_mps), True
    )
    shaking = estimator["shaking"]
    for row in range(1, 3):  # the body shakes on its tyres and springs
        rows.add_allowance(estimator, row, math.sqrt(shaking))
        share = shaking / (shaking + sigma_mps**2)
        estimator["rows"]["r_inflation"][row] = 1.0 + (_SWAY_READINGS - 1.0) * share


_INPUT: Input[WheelSpeed, Parameters] = Input(
    "speed",
    WheelSpeed,
    "wheel/odometry",
    "nav_msgs/msg/Odometry",
    from_message=wheel_formats.of_message,
    fill_message=wheel_formats.fill,
    screen=_screen,
    useless="NaN, over 200 m/s, or a sigma over 100 m/s",
    wanted=lambda setup: setup.parameters.enabled and setup.vehicle != "handheld",
    values=5,
    spacing_ns=35_000_000,  # closer speeds share their errors, so add nothing
    table=wheel_formats.TABLE,
    launch_argument="wheel_topic",
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="wheel.delay",
)
_, _PITCH, _YAW = error_states.mounting("wheel", _MOUNT_SIGMA_RAD)
_AXLE = ErrorState("axle_ahead_m", _AXLE_SIGMA_M, rare_sigma=_RARE_AXLE_SIGMA_M, slots=(LEVER_ARM,))
MODULE = Module(
    "wheel",
    State,
    [
        Source(
            "wheel_speed",
            SENSOR,
            BODY_VELOCITY,
            prepare=_prepare,
            observe=_observe_speed,
            gate=_GATE,
            label="wheels",
            noise_parameter="wheel.speed_sigma",
            advice="The wheels may spin or skid, or the vehicle may be carried. If not, "
            "check the odometry's scale and sign, and imu.mount_rpy.",
            input=_INPUT,
            lasting=Lasting(0.0, (10.0,)),
        ),
        Source(
            "no_slip",
            ASSUMPTION,
            BODY_VELOCITY,
            prepare=_needs_constraint,
            observe=_observe_slip,
            gate=_GATE,
            follows="wheel_speed",
            noise_parameter="wheel.slip_sigma",
            advice="The vehicle may slide or be carried. If not, check vehicle and imu.mount_rpy.",
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    findings=_findings,
    error_states=[
        # The angles are to be added to those of imu.mount_rpy.
        _PITCH._replace(name="mount_pitch_deg", parameter="imu.mount_rpy", element=1),
        _YAW._replace(
            name="mount_yaw_deg",
            variance_per_s=_MOUNT_WALK_RAD2_PER_S,
            parameter="imu.mount_rpy",
            element=2,
        ),
        _AXLE,
        _AXLE._replace(name="axle_below_m", slots=(LEVER_ARM + 2,)),
        error_states.scale("wheel", _SCALE_SIGMA, axes=(0,)),
        # Mecanum rollers slip, so the sideways speed has a scale of its own.
        error_states.scale("wheel_sideways", _SCALE_SIGMA, (1,))._replace(parameter=""),
        error_states.delay("wheel")._replace(needs_reference=True),
    ],
)

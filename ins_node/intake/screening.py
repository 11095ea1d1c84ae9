"""What the screen of IMU values remembers, and the faults that it can name."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Ints, Records
from ins_node._types import Array, Vec3
from ins_node.intake.repeats import Repeats
from ins_node.intake.samples import Sample

INCREMENTS_CURE = (
    "That is gravity over one interval, so the driver seems to send increments of velocity and "
    "angle: have it divide both by the interval. If it removes gravity instead, use its raw topic "
    "or see imu.gravity_removed."
)
NOT_FINITE, GYRO_RANGE, ACCEL_RANGE, HARD_LANDING, SPIKE, FROZEN = range(6)
GYRO_UNIT, NO_WEIGHT, INCREMENTS, GYRO_ZERO, ALTERNATING, SATURATED = range(6, 12)
NOTICES = (
    ("imu_not_finite", "IMU samples with NaN or infinity were dropped."),
    (
        "gyro_out_of_range",
        "IMU samples beyond imu.gyro_range were dropped. If the rates are in deg/s, set "
        "imu.gyro_unit.",
    ),
    (
        "accel_out_of_range",
        "IMU samples beyond imu.accel_range were dropped. Check imu.accel_unit as well.",
    ),
    ("hard_landing", "A fall ended in a shock beyond imu.accel_range, which was left out."),
    ("imu_spike", "IMU samples that leapt far from their neighbours were dropped as spikes."),
    (
        "imu_frozen",
        "The IMU seems frozen: it repeats one sample exactly, or reads all zeros. The "
        "aids carry the solution meanwhile. Check its driver.",
    ),
    (
        "gyro_unit",
        "The gyro rates are implausible, or disagree with the turning of gravity. If they are in "
        "deg/s, set imu.gyro_unit.",
    ),
    (
        "no_weight",
        "The accelerometers feel far less than gravity. Unless it is falling, check "
        "imu.accel_unit, and that the topic is raw, with gravity included. If it is not, see "
        "imu.gravity_removed.",
    ),
    ("imu_increments", f"The accelerometers feel far less than gravity. {INCREMENTS_CURE}"),
    (
        "gyro_zero",
        "The gyro rates are exactly zero while the accelerometers show motion. If this is the "
        "accelerometer's own topic, use the one that has both; if not, switch the gyro on in the "
        "driver.",
    ),
    (
        "imu_alternating",
        "Gyro and accelerometer readings alternate, in separate messages. Each was paired with the "
        "other's latest, which costs accuracy. Have the driver unite them in one message.",
    ),
)

LONGEST_SPIKE = 6  # samples: as many as one bad packet or a slip of framing corrupts
WEIGHTLESS = 0.2  # g: drag and bias leave less than this in a fall
TURNS = 3  # from a gyro's message to an accelerometer's: a simulator's fall makes one
LONGEST_FALL_WINDOWS = 30  # 3 s is a fall of 44 m


class Screening(TypedDict):
    gyro_to_si: float
    accel_to_si: float
    gyro_range: float
    accel_range: float
    faults: Annotated[Ints, SATURATED + 1]  # since they were last reported
    fault_seen: bool
    started: bool
    last: Annotated[Array, 6]
    # Spikes
    jolt: float  # the largest recent step, as a share of a leap
    falling: int  # samples
    holding: int
    held: Annotated[Records[Sample], LONGEST_SPIKE]  # they leapt, and the next will show why
    # Noise, freezing and clipping
    repeats: Repeats
    peak: Annotated[Array, 12]  # of each axis, upwards and downwards
    hits: Annotated[Ints, 12]
    clipped_axes: int  # of the last sample, as bits
    clipped: int  # the latest to clip, as an index of `peak`
    # Separate messages
    turns: int
    turn_samples: int
    gyros_turn: bool
    own_rate: Floats3
    own_force: Floats3
    # Windows
    window_ns: int
    window_count: int
    window_rate: Floats3
    window_force: Floats3
    last_up: Floats3
    gyro_up: Floats3  # where the gyros put the vertical
    leaning_windows: int
    suspect_windows: int
    light_windows: int
    felt_weight: bool
    window_step: float  # the largest of the gyros in this window
    gyros_quiet: bool  # they have shown less noise than any has in deg/s
    gyro_spoke: bool  # in this window
    silent_up: Floats3  # when the gyros fell silent
    silent_windows: int  # with motion since then


@kernel
def flag(state: Screening, fault: int) -> None:
    state["faults"][fault] += 1
    state["fault_seen"] = True


@kernel
def largest(a: Vec3) -> float:
    return max(abs(a[0]), abs(a[1]), abs(a[2]))

"""What a hypothesis has concluded. Aids read it, and never write it."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4, Ints, Records
from ins_node._types import Array
from ins_node.filter.estimator import Estimator, seconds_since
from ins_node.intake.repeats import Repeats

# How often assumptions act and the covariance moves on: short beside any manoeuvre
EPOCH_NS = 100_000_000
EPOCH_S = EPOCH_NS * 1e-9
FRESH_S = 0.5  # a few intervals of a sensor of speed
LONGEST_SWING_S = 1.5  # of a foot, in a slow step on stairs
NEVER_NS = -(2**62)

# The kinds of source. An order is the user's word, and is never tested.
SENSOR, ORDER, ASSUMPTION = range(3)

# The roles: what a source observes, and so what the first values of its measurements mean.
(
    POSITION,  # on the Earth: latitude and longitude in radians, and height or NaN
    HEIGHT,  # relative to an offset among the aid's own error states
    VELOCITY,  # over the Earth, north-east-down
    BODY_VELOCITY,  # forward-right-down, the rate of turn clockwise or NaN, and the PACE
    HEADING,  # from true north. The first sigma is the error that no averaging removes
    TURNING,  # the rate of turn
    REST,  # that the vehicle stands still
    TILT,  # roll and pitch, through staying near one place while the position is lost
    OTHER,  # anything else. If it sees the position, the initializer starts and recovers by it
    POSE,  # it acts as a POSITION while its frame is map, and else as a BODY_VELOCITY
    STANCE,  # that a foot is on the ground: three rows of velocity, then tilt about north and east
) = ROLES = range(11)
# Among the values of those two: a speed that noise does not feign, which has its noise among the
# sigmas; and, of a source that has a frame, what kind that is.
PACE, PACE_SIGMA, FRAME = 4, 3, 12
EITHER_FRAME, MAP_FRAME, OWN_FRAME, NEW_FRAME = range(4)

# The modes. fusion/modes.py has their transitions.
MODES = (
    *("unknown", "acquiring", "tracked", "coasting", "lost"),
    *("arbitrary", "searching", "known"),
    *("moving", "at_rest"),
    *("waiting", "trusted", "doubted", "distrusted", "silent"),
)
UNKNOWN, ACQUIRING, TRACKED, COASTING, LOST = range(5)
ARBITRARY, SEARCHING, KNOWN = range(5, 8)
MOVING, AT_REST = range(8, 10)
WAITING, TRUSTED, DOUBTED, DISTRUSTED, SILENT = range(10, 15)

OUTCOMES = ("none", "used", "rejected", "reset")
NO_OUTCOME, USED, REJECTED, RESET = range(4)
# Released names and numbers. The registry adds those of further aids.
HEADING_SOURCES = ("none", "gyrocompass", "given", "magnetometer", "gnss")
NO_HEADING, FROM_GYROCOMPASS, FROM_USER, FROM_MOTION = 0, 1, 2, 4
BY_THE_GYROS = (FROM_GYROCOMPASS, FROM_MOTION)


class Channel(TypedDict):
    """How one part of a source, level or vertical, agrees with the filter: see fusion/faults."""

    evidence: float  # for a fault, as a log-likelihood ratio
    faulty: bool
    suspect: bool  # it is left out too, until it has shown that it agrees
    size: float  # of the fault: its largest innovation
    suddenness: float
    relapses: float  # faults of late
    paid: float  # the cost of its lasting so long
    conceded: float  # how much of the last one that the filter gave in to may have been a jump
    attempts: int  # hypotheses that were spawned to include it again
    agreed_ns: int
    calm_ns: int  # when its error was last within its stated sigmas
    confirmed_s: float  # since the solution was last reset to it
    disagreed_s: float  # 0 for a lone outlier
    longest_s: float
    sigma: float  # as stated
    # Of its latest measurement, if that was scored: its cost, and what it would cost as a fault
    scored: bool
    cost: float
    cost_if_faulty: float


class Turn(TypedDict):
    """The latest second of travel, as a sensor of velocity in the body and the gyros saw it."""

    stamp_ns: int  # of its end
    duration_s: float
    distance_m: float
    measured_rad: float  # clockwise
    gyro_rad: float
    swept_rad: float  # either way, by either


class Noise(TypedDict):
    """What has been estimated of a source's noise, row by row: see fusion/noise.py."""

    white: Annotated[Array, "rows"]  # the white variance, over that given
    most_white: float
    mean_square: Annotated[Array, "rows"]  # of the innovation, likewise
    mean: Annotated[Array, "rows"]  # of the normalised innovation
    log_excess: Annotated[Array, "rows"]  # the factor that would bring the NIS to what it should be
    left: Annotated[Array, "rows"]  # of the last residual, after its correction
    change: Annotated[Array, "rows"]  # from that to the next residual
    in_motion: int  # measurements so far
    pairs: int
    outliers: float  # of late
    jitter_s2: float
    # Of a receiver: its latest stamp; and the count, mean, latest and zigzag of the intervals
    stamp_ns: int
    intervals: int
    mean_interval_s: float
    interval_s: float
    uneven_s2: float
    jitter_in_use_s2: float  # of late


class SourceErrors(TypedDict):
    """The states that are added to a source's rows: see fusion/source_errors.py."""

    lasting_at: int  # these two are 0 until they are needed
    offset_at: int
    stamp_ns: int  # up to which the lasting errors have been propagated
    times_s: Annotated[Array, "rows"]  # their correlation times
    variance: Annotated[Array, "rows"]  # and their variances, had nothing been measured
    usual_stated: float  # the geometric mean of the stated sigma


class SourceStatus(TypedDict):
    """The record of one source."""

    role: int  # that it has now
    mode: int
    outcome: int  # of its latest measurement, as are the next three
    stamp_ns: int
    test_ratio: float  # the normalised innovation over the gate: above 1 is rejected
    innovation: Annotated[Array, "rows"]  # measured minus predicted
    counts: Annotated[Ints, len(OUTCOMES)]  # a measurement counts once, under its last outcome
    counted_as: int  # the latest one
    level: Channel
    vertical: Channel
    mean_innovation: Floats3  # the running mean of its level innovation, in test ratios
    rejected_share: float  # of late, of a source that sees only a part of the position
    disagrees: bool  # with the filter, in its latest measurement
    innovation_size: float  # of the level part of that, with its lasting error
    repeats: Repeats
    was_frozen: bool
    frozen: bool
    repeated_m: float  # travelled while a position has stayed the same
    # Of a source with a frame of its own: see fusion/relative.py
    frame_at: int  # the place of its error states
    framed_ns: int
    framed_for: int  # the count of relocations then
    leapt: bool
    noise: Noise
    errors: SourceErrors


class ControlStatus(TypedDict):
    position: int  # these three are modes
    heading: int
    motion: int
    heading_source: int
    georeferenced: bool
    on_earth: bool  # by a sensor, and not only by the user's word
    by_one_fix: bool  # it began at a fix, whose lasting error the next one shares
    borrowed: bool  # poses define map, so its north is theirs
    remembered: bool  # it began at the pose of an earlier run, and may have been moved since
    relocations: int  # how often the solution has been moved or turned at a stroke
    anchors: Annotated[Ints, "frames"]  # the error states of each frame's position; then zeros
    origin_lla: Floats3
    origin_e: Floats3
    q_e_origin: Floats4  # north-east-down at the origin
    stays_put: bool  # it is held in the hand, so it goes nowhere and never cruises
    pivots: bool  # it is expected to turn on the spot, to find north
    # By role: when a sensor was last heard, and last believed
    heard_ns: Annotated[Ints, len(ROLES)]
    held_ns: Annotated[Ints, len(ROLES)]
    body_speed_mps: float  # the latest PACE
    body_turn_rad_per_s: float  # and the rate of turn that came with it, or NaN
    antenna_at: int  # the states of the lever arm of the receiver in use, and their estimates
    antenna_error_b: Floats3
    sensor_b: Floats3  # from base_link to the latest sensor of position
    delay_at: int  # and the state of its delay
    placed_ns: int  # when the solution last jumped to a sensor of position
    unsettled_ns: int  # when it last came to need the initializer
    sought_ns: int  # when the heading was last being sought
    heading_tested: bool  # one that the user gave has had rivals
    turn: Turn
    constrained_ns: int  # when velocity in the body was last fused, measured or assumed
    climb_ns: int  # and when its vertical part was
    rolls: bool  # it has been held to the ground
    left_rest_ns: int
    lost_ns: int
    began_e: Floats3  # where the IMU was when navigation started
    anchor_e: Floats3  # where the position was lost
    lost_sigma_m: float  # uncertainty of position that the covariance no longer holds
    lost_speed_mps: float
    position_limit_m: Annotated[Array, 2]  # with the IMU alone, and once it has had help
    in_use: Annotated[Ints, "sources"]  # those that have acted, so that the rest cost no time
    in_use_count: int
    statuses: Annotated[Records[SourceStatus], "sources"]


@kernel
def held(estimator: Estimator, control: ControlStatus, role: int, within_s: float) -> bool:
    """Whether a sensor with this role was believed lately."""
    return seconds_since(estimator, control["held_ns"][role]) < within_s


@kernel
def ever_held(control: ControlStatus, role: int) -> bool:
    return bool(control["held_ns"][role] != NEVER_NS)


@kernel
def awaits_place(control: ControlStatus) -> bool:
    """Whether it began at a stand-in for its place, such as the datum, and has had no position."""
    never_lost = control["lost_ns"] == NEVER_NS
    return bool(control["lost_sigma_m"] > 0.0 and never_lost and not ever_held(control, POSITION))


@kernel
def raised_noise(status: SourceStatus, row: int) -> float:
    """The factor on a row's variance, if above 1. Measuring a right one can give twice as much."""
    return max(1.0, float(status["noise"]["white"][row]) - 1.0)


@kernel
def in_use(control: ControlStatus) -> Array:
    """The numbers of the sources that have acted."""
    sources: Array = control["in_use"][: control["in_use_count"]]
    return sources

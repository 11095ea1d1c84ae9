"""What the supervisor has concluded. Aids read it, and only the supervisor writes it."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4, Ints, Records
from ins_node._types import Array, Vec3
from ins_node.filter.estimator import Estimator, seconds_since
from ins_node.inertial.states import POSITION as POSITION_STATES
from ins_node.inertial.states import add_outer

# How often assumptions act and the covariance moves on: short beside any manoeuvre
EPOCH_NS = 100_000_000
EPOCH_S = EPOCH_NS * 1e-9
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
    OTHER,  # anything else: it is tested and fused, and resets nothing
    POSE,  # it acts as a POSITION while its frame is map, and else as a BODY_VELOCITY
) = ROLES = range(10)
# Among the values of those two: a speed that noise does not feign, which has its noise among the
# sigmas; and, of a source that has a frame, what kind that is.
PACE, PACE_SIGMA, FRAME = 4, 3, 12
EITHER_FRAME, MAP_FRAME, OWN_FRAME, NEW_FRAME = range(4)

# The modes. navigator/supervisor/modes.py has their transitions.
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
    """How one part of a source, level or vertical, has agreed with the filter."""

    agreed_ns: int
    confirmed_s: float  # since the solution last gave in to it
    odds_s: float  # how long it has been disagreeing; 0 for a lone outlier
    longest_odds_s: float
    credit_s: float  # how long the filter may hold out against it
    innovation_size: float  # the size of its innovation, while it disagrees
    noise_factor: float  # its variance as measured, over that stated
    most_noise_factor: float
    sigma: float  # as stated


class Turn(TypedDict):
    """The latest second of travel, as a sensor of velocity in the body and the gyros saw it."""

    stamp_ns: int  # of its end
    duration_s: float
    distance_m: float
    measured_rad: float  # clockwise
    gyro_rad: float
    swept_rad: float  # either way, by either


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
    disagrees: bool  # with the filter, in its latest measurement
    probation_s: float  # it must agree for this long before it is fused again
    term_s: float  # what that starts from again, each time that it fails
    relapses: float
    # Of a source with a frame of its own: see supervisor/relative.py
    frame_at: int  # the place of its error states
    framed_ns: int
    framed_for: int  # the count of relocations then
    leapt: bool
    # For measuring its noise: see supervisor/noise.py
    left: Annotated[Array, "rows"]
    change: Annotated[Array, "rows"]
    pairs: int
    outliers: float  # of late
    jitter_s2: float
    jitter_in_use_s2: float  # of late


class ControlStatus(TypedDict):
    position: int  # these three are modes
    heading: int
    motion: int
    heading_source: int
    georeferenced: bool
    on_earth: bool  # by a sensor, and not only by the user's word
    borrowed: bool  # poses define map, so its north is theirs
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
    fix_sigma_m: float  # of the best recent position on the Earth
    lever_m2: float  # the square of the distance from base_link to the sensor of position
    placed_ns: int  # when the solution last jumped to a sensor of position
    conceded_ns: int  # when it last did so while travelling, after a dispute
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
def noise_in_use(channel: Channel) -> float:
    """The factor on its stated variance. Measuring a right one can give up to twice as much."""
    return max(1.0, channel["noise_factor"] - 1.0)


@kernel
def in_use(control: ControlStatus) -> Array:
    """The numbers of the sources that have acted."""
    sources: Array = control["in_use"][: control["in_use_count"]]
    return sources


@kernel
def inflate_position(
    estimator: Estimator, control: ControlStatus, axis_e: Vec3, variance: float
) -> None:
    """Widen the position together with every frame that is tied to it, which would else undo it."""
    covariance, anchors = estimator["covariance"], control["anchors"]
    step_e = axis_e[0] * variance, axis_e[1] * variance, axis_e[2] * variance
    count = 0
    while count < len(anchors) and anchors[count]:
        count += 1
    for i in range(-1, count):
        for j in range(-1, count):
            row = anchors[i] if i >= 0 else POSITION_STATES
            add_outer(covariance, row, anchors[j] if j >= 0 else POSITION_STATES, axis_e, step_e)

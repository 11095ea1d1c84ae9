"""What an aid's file declares. docs/adding-an-aid.md goes through it with an example."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Generic, NamedTuple, TypedDict, TypeVar

from ins_node._compiled import kernel
from ins_node._records import Floats3, Ints
from ins_node._types import Array, Quat, Vec3
from ins_node.aids.control_status import ControlStatus
from ins_node.aids.error_states import SLOTS, ErrorState, Lasting
from ins_node.filter.estimator import Estimator
from ins_node.geometry.vector import ZERO, add, rotate
from ins_node.intake.measurements import Aid
from ins_node.intake.mounting import Rig

_Parameters = TypeVar("_Parameters")
_State = TypeVar("_State", bound="AidState")
_Measurement = TypeVar("_Measurement", bound=Aid)


class AidState(TypedDict):
    """The base of an aid's own memory."""

    at: int  # the place of its first error state in the filter; 0 until they are in use
    places: Annotated[Ints, SLOTS]  # those of its sensor's errors; 0 for any that it lacks


class Reading(NamedTuple):
    """A measurement once screened, in SI units. Its source's role says how `value` begins."""

    value: tuple[float, ...]
    sigma: tuple[float, ...] = ()
    lever_b: Vec3 = ZERO  # where the sensor sits, from base_link
    stated: float = 0.0  # the one sigma by which its driver says that it has got worse, if any


class Event(TypedDict):
    """A Reading as kernels get it. An assumption gets zeros, or the one that it follows."""

    stamp_ns: int
    source: int
    value: Annotated[Array, "values"]
    sigma: Annotated[Array, "values"]
    lever_b: Floats3
    stated: float


class Inflation(TypedDict):
    """Errors that the covariance does not hold, as variances to be added to the output's."""

    position_ned_m2: Floats3
    lag_s2: float  # of time, which errs along the track
    tilt_rad2: float
    heading_rad2: float
    attitude_share: float  # of the attitude's own variance, which a smoother lessens


@dataclass(frozen=True)
class Setup(Generic[_Parameters]):
    """An aid's own parameters, and what it may know of the rest."""

    parameters: _Parameters
    vehicle: str
    aiding: bool
    map_frame: str | None  # None where another node owns map
    rig: Rig
    frame_ids: dict[type, str]  # the latest of each kind of measurement
    memory: dict[str, Any] = field(default_factory=dict)  # for `screen`, and so for `findings`
    has_datum: bool = False  # the user has fixed map on the Earth

    def in_map(self, frame_id: str, point_m: Vec3) -> Vec3 | None:
        """A point of a frame that /tf_static fixes in map, or of map itself if that is empty."""
        if not frame_id:
            return float(point_m[0]), float(point_m[1]), float(point_m[2])
        pose = self.rig.frames.lookup(self.map_frame or "", frame_id)
        return pose and add(pose.translation, rotate(pose.q, point_m))

    def lever_b(self, frame_id: str | None, given_m: Vec3 | None) -> Vec3 | None:
        """For a Reading: a place given in base_link, or else a frame's. None if TF lacks that."""
        if frame_id and given_m is None and self.rig.in_base(frame_id) is None:
            return None
        return self.rig.lever_b(frame_id or "", given_m)


class Finding(NamedTuple):
    """A fault, in a message that names its cause and its cure."""

    cause: str
    message: str
    active: bool = True  # else it is over, or allowed for


@dataclass(frozen=True)
class Table(Generic[_Measurement]):
    """A CSV file of measurements. Each column's name leads to its other names."""

    flag: str
    help: str
    required: Mapping[str, Sequence[str]]
    optional: Mapping[str, Sequence[str]]
    units: Mapping[str, Mapping[str, float]]  # by column: the factor for each unit it may state
    convert: Callable[[int, Mapping[str, float]], _Measurement]  # a stamp and a row


@dataclass(frozen=True)
class OtherType(Generic[_Measurement]):
    """A further message type in which drivers publish an input."""

    message_type: str
    from_message: Callable[[Any], _Measurement]
    topic_pattern: str = ""  # what a bag's topic of this type must match


@dataclass(frozen=True)
class Input(Generic[_Measurement, _Parameters]):
    """How a source's measurements arrive."""

    key: str  # as in --KEY-topic, and the launch argument KEY_topic
    measurement: type[_Measurement]
    topic: str
    message_type: str
    _: KW_ONLY
    from_message: Callable[[Any], _Measurement]
    fill_message: Callable[[Any, _Measurement], None]  # all but the header
    screen: Callable[[_Measurement, Setup[_Parameters]], Reading | None]  # None is useless
    useless: str  # what those look like, for the warning
    wanted: Callable[[Setup[_Parameters]], bool]
    # Why the parameters bar a measurement that is not useless, if they do
    barred: Callable[[_Measurement, Setup[_Parameters]], str | None] | None = None
    values: int = 3  # the most in a Reading
    spacing_ns: int = 0  # closer measurements are left out
    table: Table[_Measurement] | None = None
    topic_pattern: str = ""  # what a bag's topic must match, where its type does not say enough
    by_name: bool = False  # in a bag, only a topic with its very name is taken unasked
    number: int = 1  # among the inputs of its kind
    other_types: Sequence[OtherType[_Measurement]] = ()
    launch_argument: str = ""  # in place of KEY_topic
    switch: str = ""  # a parameter that naming its file or topic turns on
    delay_s: Callable[[Setup[_Parameters]], float] | None = None  # by which it is stamped late
    delay_parameter: str = ""  # the one that sets that, for the warning about clocks
    # What a measurement says of later times, if it holds until its source's next one
    held: Callable[[_Measurement], _Measurement | None] | None = None
    # What a measurement is of, such as an anchor, where several may have one stamp
    target: Callable[[_Measurement], Hashable] | None = None
    # Frames that its message names and `ins play` must publish, with their origins in map
    frames: Callable[[_Measurement], Mapping[str, Vec3]] | None = None

    @property
    def readers(self) -> dict[str, Callable[[Any], _Measurement]]:
        """For each message type that it takes, the usual one first."""
        others = {other.message_type: other.from_message for other in self.other_types}
        return {self.message_type: self.from_message} | others

    def to_message(self, message: Any, measurement: _Measurement) -> Any:
        """Fills and returns a blank message, of rclpy or of rosbags."""
        header = message.header
        header.stamp.sec, header.stamp.nanosec = divmod(int(measurement.stamp_ns), 10**9)
        header.frame_id = getattr(measurement, "frame_id", header.frame_id)
        self.fill_message(message, measurement)
        return message


@dataclass(frozen=True)
class Source(Generic[_State]):
    """One stream of measurements, with its own record in diagnostics."""

    name: str
    kind: int
    role: int
    _: KW_ONLY
    # Kernels. `prepare` runs once for each measurement, and returns False if it says nothing.
    # `observe` fills the rows, and runs again after a reset.
    observe: Callable[[Estimator, ControlStatus, _State, Event], None]
    prepare: Callable[[Estimator, ControlStatus, _State, Event], bool] | None = None
    # For poses in a frame of their own, a kernel that puts the frame where they agree and fills
    # the rows. It returns the place of the frame's six error states, or 0 if it cannot yet. Their
    # `prepare` then leaves six rows, with what a step takes off each of those errors.
    place_frame: Callable[[Estimator, ControlStatus, _State, Event], int] | None = None
    rows: int = 3  # the most that it fills
    gate: float  # in sigmas
    lasting: Lasting | None = None
    # Where two values are that only a frozen source repeats exactly. A speed may be steady.
    frozen_at: int = -1
    label: str = ""  # what users call it, in sentences
    advice: str = ""  # what to check when it disagrees with the rest
    noise_parameter: str = ""  # what to raise when it scatters more than it states
    input: Input[Any, Any] | None = None
    follows: str = ""  # it has no input, and comes with each measurement of this source
    repeats: bool = True  # in each further aid of its kind
    # For the role HEADING: its name as a heading source, a sentence for the report, and the
    # heading and sigma that it gives at rest from some values and the IMU's level attitude.
    bends: bool = True  # its errors are not its noise, so it corrects nothing but the heading
    heading_source: str = ""
    heading_words: str = ""
    first_heading: (
        Callable[[Sequence[Sequence[float]], Quat, Any], tuple[float, float] | None] | None
    ) = None


@dataclass(frozen=True)
class Module(Generic[_State, _Parameters]):
    """An aid: sources that share parameters, memory and error states."""

    name: str  # of its group of parameters
    state: type[_State]
    sources: Sequence[Source[_State]]
    _: KW_ONLY
    parameters: type[_Parameters] | None = None
    configure: Callable[[_State, Setup[_Parameters]], None] | None = None
    error_states: Sequence[ErrorState] = ()
    # Kernels: for each raw gyro and accelerometer sample, and for each new output covariance
    watch: Callable[[_State, Vec3, Vec3], None] | None = None
    inflate: Callable[[Estimator, ControlStatus, _State, Inflation], None] | None = None
    # The faults that it has seen in its own input
    findings: Callable[[Estimator, _State, Setup[_Parameters]], Iterable[Finding]] | None = None
    # Values and sigmas to report, besides its error states
    estimates: (
        Callable[[Estimator, ControlStatus, _State], dict[str, tuple[float, float]]] | None
    ) = None
    # For the smoother's second run: gives its first state what the first run's last one knows.
    # Returns how far clockwise that turns the heading with which it starts.
    recall: Callable[[ControlStatus, _State, _State], float] | None = None
    # For the memory file: calibration that is no error state, as values and sigmas by name; and
    # what gives that to the first state of a later run
    save: Callable[[_State], dict[str, tuple[float, float]]] | None = None
    restore: Callable[[_State, Mapping[str, tuple[float, float]]], None] | None = None
    most: int = 1  # how many of its kind may be used at once: see `several`
    number: int = 1


@kernel
def age_s(estimator: Estimator, event: Event) -> float:
    """How long before the last IMU sample a measurement was taken: less than one interval."""
    return float(estimator["stamp_ns"] - event["stamp_ns"]) * 1e-9

"""Every parameter of the node and the replay. Angles are degrees."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ins_node._types import Vec3
from ins_node.aids import drivers, registry
from ins_node.aids.contract import Module, Setup
from ins_node.config import schema
from ins_node.config.outputs import Frames, Publish
from ins_node.config.presets import (
    ALIGNMENT_DURATION_S,
    GYRO_DELAY_SIGMA_S,
    LONGEST_ALIGNMENT_S,
    POSITION_LIMITS_M,
)
from ins_node.config.schema import choice, flag, number, text, vector
from ins_node.errors import InsError
from ins_node.inertial.north import heading_sigma_deg
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.intake.mounting import Rig

_Vector = tuple[float, float, float] | None
_MIDDLE_RAD = 0.8  # a latitude, where the true one is not yet known


@dataclass(frozen=True)
class Datum:
    latitude: float | None = number(
        None, -90, 90, "deg", "The origin of `map`, wherever the vehicle may be."
    )
    longitude: float | None = number(None, -180, 360, "deg", "Positive east.")
    altitude: float | None = number(None, -12e3, 1e5, "m", "Above the ellipsoid; 0 when unset.")

    @property
    def lla(self) -> Vec3 | None:
        """In radians and metres."""
        if self.latitude is None or self.longitude is None:
            return None
        return math.radians(self.latitude), math.radians(self.longitude), self.altitude or 0.0


@dataclass(frozen=True)
class Initial(Datum):
    latitude: float | None = number(
        None, -90, 90, "deg", "Where base_link starts. With no datum, also the origin of `map`."
    )
    roll: float | None = number(None, -180, 180, "deg", "Right side down. For method `given`.")
    pitch: float | None = number(None, -90, 90, "deg", "Nose up. For method `given`.")
    heading: float | None = number(
        None, -360, 360, "deg", "Clockwise from true north. Used unless the gyros find north."
    )
    velocity: _Vector = vector(1e4, "m/s", "North, east, down. For method `given`.")
    position_sigma: float = number(1.0, 1e-6, 1e6, "m", "Uncertainty of the position given.")
    heading_sigma: float = number(2.0, 1e-6, 180, "deg", "Uncertainty of the heading given.")
    tilt_sigma: float = number(0.1, 1e-6, 30, "deg", "Uncertainty of the roll and pitch given.")
    velocity_sigma: float = number(0.01, 1e-6, 100, "m/s", "Uncertainty of the velocity given.")


@dataclass(frozen=True)
class Imu:
    grade: str = choice(GRADES, "Preset for the noise and bias figures.")
    sampling: str = choice(
        ["mean", "instant"], "`mean`: the average over the interval that ends at the stamp."
    )
    mount_rpy: _Vector = vector(
        360, "deg", "The IMU's axes in base_link, as in a URDF. From /tf_static when unset."
    )
    mount_xyz: _Vector = vector(1e3, "m", "The IMU in base_link. From /tf_static when unset.")
    accel_unit: str = choice(["m/s^2", "g"], "Unit of the incoming acceleration.")
    gyro_unit: str = choice(["rad/s", "deg/s"], "Unit of the incoming angular rate.")
    gyro_noise: float | None = number(None, 0, 1e3, "deg/sqrt(h)", "Angle random walk.")
    accel_noise: float | None = number(None, 0, 1e3, "m/s/sqrt(h)", "Velocity random walk.")
    gyro_bias: float | None = number(None, 0, 1e5, "deg/h", "Gyro bias at switch-on.")
    accel_bias: float | None = number(None, 0, 1e3, "mg", "Accelerometer bias at switch-on.")
    gyro_bias_instability: float | None = number(None, 0, 1e4, "deg/h", "Gyro bias wander.")
    accel_bias_instability: float | None = number(None, 0, 1e2, "mg", "Accelerometer bias wander.")
    bias_correlation_time: float | None = number(None, 1, 1e6, "s", "Time constant of the wander.")
    gyro_scale_error: float | None = number(None, 0, 2e5, "ppm", "Gyro scale factor error.")
    accel_scale_error: float | None = number(None, 0, 2e5, "ppm", "Accelerometer scale error.")
    vibration_coupling: float | None = number(
        None, 0, 10, "", "The share of measured vibration that the filter counts as noise."
    )
    gyro_range: float = number(4100.0, 1, 1e5, "deg/s", "A sample beyond this is dropped.")
    accel_range: float = number(33.0, 1.5, 1e4, "g", "A sample beyond this is dropped.")
    stamp_source: str = choice(
        ["header", "receive", "rate"], "Time from the stamp, from arrival, or from `imu.rate`."
    )
    rate: float | None = number(None, 1, 2e4, "Hz", "The sample rate, for `stamp_source: rate`.")
    max_gap: float = number(2.0, 0.01, 60, "s", "Longer, with no aids, and it aligns again.")
    ignore_covariance: bool = flag(False, "Use samples that a covariance of -1 marks as absent.")
    reliability: str = choice(
        ["auto", "best_effort", "reliable"], "IMU subscription; `auto` follows the publisher."
    )
    gravity_removed: bool = flag(
        False, "The driver has removed gravity. It is put back, by the IMU's own orientation."
    )
    gyro_delay: float | None = number(
        None, -0.02, 0.02, "s", "Gyros' lag behind the accelerometers. Unset, `handheld` learns it."
    )
    driver: str = drivers.parameter("imu")
    delay: float = number(
        0.0, -0.5, 0.5, "s", "How late the IMU stamps. Outputs are stamped earlier by it."
    )


@dataclass(frozen=True)
class Alignment:
    method: str = choice(
        ["auto", "gyrocompass", "level", "given"],
        "`auto` finds north if the gyros can. `given`: `initial` holds at the first sample.",
    )
    duration: float | None = number(None, 0.1, 7200, "s", "Time at rest; by grade when unset.")
    max_heading_sigma: float = number(
        10.0, 0.001, 30, "deg", "A gyrocompass heading less certain than this is not used."
    )
    until_heading_sigma: float | None = number(
        None, 0.001, 30, "deg", "Seek north until it is this good. A duration is then the limit."
    )
    publish_early: bool = flag(False, "Publish within seconds, and find north meanwhile.")


@dataclass(frozen=True)
class Mechanization:
    frame: str = choice(["ecef", "ned"], "The frame of integration. `ned` stops near the poles.")
    scheme: str = choice(["polynomial", "runge_kutta"], "How samples become increments.")


@dataclass(frozen=True)
class Aiding:
    enabled: bool = flag(True, "False is pure inertial: no update of any kind after alignment.")
    window: float = number(1.0, 0, 5, "s", "How late a measurement may be and still be fused.")
    position_limit: float | None = number(
        None, 0.1, 1e7, "m", "Position counts as lost beyond this sigma; by grade when unset."
    )


@dataclass(frozen=True)
class Memory:
    file: str | None = text(None, "Keeps `map`, the pose and the calibration between runs.")
    period: float = number(2.0, 0.1, 3600, "s", "Between writes while the vehicle moves.")


@dataclass(frozen=True)
class Require:
    position: float | None = number(
        None, 1e-3, 1e7, "m", "For ins/ready: the largest 95 % bound of the level position."
    )
    heading: float | None = number(
        None, 1e-3, 180, "deg", "Likewise, of the heading. 180 takes an arbitrary one."
    )


_Class = TypeVar("_Class", bound=type)


def _with_the_aids(cls: _Class) -> _Class:
    """Give each aid's parameters a field."""
    for module in registry.modules():
        if module.parameters:
            cls.__annotations__[module.name] = "Any"
            setattr(cls, module.name, module.parameters())
    return cls


@dataclass(frozen=True)
@_with_the_aids
class Config:
    """All parameters, as groups: `config.imu.grade`. Build one with `from_parameters`."""

    initial: Initial = Initial()
    imu: Imu = Imu()
    alignment: Alignment = Alignment()
    mechanization: Mechanization = Mechanization()
    hold_altitude: bool = flag(False, "Pin the vertical channel to the starting height.")
    vehicle: str = choice(
        ["free", "wheeled", "handheld", "marine", "foot"],
        "`free` assumes nothing, `wheeled` does not slip, `handheld` stays near where it is, "
        "`marine` sways and stays near the surface, `foot` is still for a moment in each step.",
    )
    aiding: Aiding = Aiding()
    # The aids fill these in. They stand here to keep their released places among the arguments.
    gnss: Any = None
    standstill: Any = None
    wheel: Any = None
    magnetometer: Any = None
    barometer: Any = None
    frames: Frames = Frames()
    publish: Publish = Publish()
    executor: str = choice(
        ["auto", "events", "standard"], "`auto` takes rclpy's EventsExecutor where there is one."
    )
    raw_messages: bool = flag(True, "Code messages as bytes. False uses rclpy's message objects.")
    managed: bool = flag(False, "Wait for a lifecycle manager to configure and activate the node.")
    # By keyword alone, so that the released arguments keep their places
    datum: Datum = dataclasses.field(default=Datum(), kw_only=True)
    memory: Memory = dataclasses.field(default=Memory(), kw_only=True)
    require: Require = dataclasses.field(default=Require(), kw_only=True)

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any] | None = None) -> Config:
        """Check parameters, nested or with dotted names. Raises InsError naming a bad one."""
        config = schema.updated(cls(), schema.flatten(parameters or {}))
        config._check_together()
        return config

    def parameters(self) -> dict[str, Any]:
        """The parameters in force by dotted name, with the grade's figures filled in."""
        values = {
            name: list(value) if isinstance(value, tuple) else value
            for name, _, value in schema.walk(self)
        }
        values |= {f"imu.{name}": value for name, value in dataclasses.asdict(self.sensor).items()}
        values["alignment.duration"] = self.alignment_duration_s
        return values

    @property
    def sensor(self) -> SensorModel:
        """The grade's figures, with any that were set by hand."""
        names = [field.name for field in dataclasses.fields(SensorModel)]
        given = {name: value for name in names if (value := getattr(self.imu, name)) is not None}
        return dataclasses.replace(GRADES[self.imu.grade], **given)

    @property
    def alignment_duration_s(self) -> float:
        open_ended = self.seeks_north and self.alignment.until_heading_sigma
        usual_s = LONGEST_ALIGNMENT_S if open_ended else ALIGNMENT_DURATION_S[self.imu.grade]
        return self.alignment.duration or usual_s

    @property
    def gyro_delay_sigma_s(self) -> float:
        """Only turns as quick as a hand's reveal that delay, or suffer from it."""
        learnt = self.vehicle == "handheld" and self.imu.gyro_delay is None
        return GYRO_DELAY_SIGMA_S[self.imu.grade] if learnt else 0.0

    @property
    def seeks_north(self) -> bool:
        """Whether it is asked to, or the stated gyros could, at least on the equator."""
        able = heading_sigma_deg(self.sensor, 0.0, 0.0) <= self.alignment.max_heading_sigma
        return self.alignment.method == "gyrocompass" or (self.alignment.method == "auto" and able)

    @property
    def turns_for_north(self) -> bool:
        """Whether the stated bias leaves no other way to the heading that is asked for."""
        wanted_deg = self.alignment.until_heading_sigma or self.alignment.max_heading_sigma
        return self.seeks_north and heading_sigma_deg(self.sensor, 0.0, _MIDDLE_RAD) > wanted_deg

    @property
    def position_limits_m(self) -> tuple[float, float]:
        limit_m = self.aiding.position_limit
        if self.vehicle == "foot":  # it is never without help
            limit_m = limit_m or POSITION_LIMITS_M[self.imu.grade][1]
        return (limit_m, limit_m) if limit_m else POSITION_LIMITS_M[self.imu.grade]

    def _check_together(self) -> None:
        for name, place in (("initial", self.initial), ("datum", self.datum)):
            if (place.latitude is None) != (place.longitude is None):
                raise InsError(f"Set {name}.latitude and {name}.longitude together, or neither.")
        if self.datum.altitude is not None and self.datum.lla is None:
            raise InsError("datum.altitude needs datum.latitude and datum.longitude.")
        if self.imu.stamp_source == "rate" and self.imu.rate is None:
            raise InsError("imu.stamp_source is 'rate', so imu.rate must be set.")
        names = dataclasses.astuple(self.frames)
        if len(set(names)) < len(names) or any(name.startswith("/") for name in names):
            raise InsError("The names under frames must all differ, and have no leading slash.")


def new_rig(config: Config) -> Rig:
    lla = config.initial.lla or config.datum.lla
    return Rig(config.frames.base_link, config.imu.mount_rpy, config.imu.mount_xyz, lla)


def aid_setup(config: Config, module: Module[Any, Any], rig: Rig) -> Setup[Any]:
    own = getattr(config, module.name) if module.parameters else None
    map_frame = config.frames.map if config.publish.owns_map else None
    has_datum = config.datum.lla is not None
    return Setup(own, config.vehicle, config.aiding.enabled, map_frame, rig, {}, {}, has_datum)


def beyond_defaults(config: Config) -> dict[str, Any]:
    """The parameters that differ from their defaults, by dotted name."""
    defaults = {name: value for name, _, value in schema.walk(Config())}
    return {name: value for name, _, value in schema.walk(config) if value != defaults.get(name)}


def wanted_inputs(config: Config) -> set[str]:
    """The keys of the inputs that the parameters make use of."""
    return {
        given.key
        for entry, given in registry.fed().values()
        if given.wanted(aid_setup(config, entry.module, new_rig(config)))
    }

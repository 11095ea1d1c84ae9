"""Poses, odometry, heading, body velocity and depth: the inputs that no type identifies."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from ins_node.aids import registry
from ins_node.aids.drivers.reader import Reader, kind_of
from ins_node.aids.drivers.table import DRIVERS
from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.doctor import drivers
from ins_node.doctor.advice import NOTE, Advice
from ins_node.doctor.heard import Topic
from ins_node.intake.frames import StaticFrames
from ins_node.migrate.sources import NOT_WHEELS, words_of

_NOUNS = {
    "poses": "poses in map",
    "odometry": "visual, lidar or legged odometry",
    "heading": "a heading",
    "body_velocity": "the velocity of the body over the ground",
    "depth": "depth",
    "gnss": "fixes",
}
# Orders, plans, the truth, and what estimators make of the sensors
_NO_SENSOR = re.compile(
    r"cmd|goal|target|setpoint|initial ?pose|filtered|truth|\bins\b|odometry gps"
)
_DEPTH = re.compile(r"depth|\bbar ?\d+|ms5837")
_VELOCITY = re.compile(r"dvl|doppler|radar|flow")
_PLACED = re.compile(r"amcl|mocap|vicon|optitrack|qualisys|uwb|marker|aruco|tag\b")
_SLOWEST_HZ = 1.0  # a slower source leaves a cheap IMU too long on its own
_SAME_CLOCK_S = 1.0


def has_orientation(imu: Topic) -> bool:
    turns = (sample.orientation[0, 1:] for sample in imu.samples if sample.orientation is not None)
    return any(turn.any() for turn in turns)


def clearly(topic: Topic) -> str | None:
    """The input that its name or its values point to."""
    words, kind = words_of(topic.name), topic.message_type.rpartition("/")[2]
    for driver in DRIVERS:
        may_be = driver.sign and driver.input in _NOUNS and topic.message_type in driver.types
        if may_be and drivers.reader_of(driver.input, topic).driver is driver:
            return driver.input
    if kind == "FluidPressure":
        return "depth" if _DEPTH.search(words) else None
    if kind == "PoseWithCovarianceStamped" and _DEPTH.search(words):
        return "depth"
    if kind in ("TwistStamped", "TwistWithCovarianceStamped", "Odometry") and _VELOCITY.search(
        words
    ):
        return "body_velocity"
    if kind == "Odometry" and NOT_WHEELS.search(words):
        return "poses" if _PLACED.search(words) else "odometry"
    return None


def _perhaps(topic: Topic) -> str | None:
    if key := clearly(topic):
        return key
    kind = topic.message_type.rpartition("/")[2]
    if kind == "QuaternionStamped" or (kind == "Imu" and has_orientation(topic)):
        return "heading"
    if kind in ("PoseStamped", "PoseWithCovarianceStamped", "Odometry"):
        frames = [m.header.frame_id for _, m in topic.messages[-1:]]
        own_frame = any("odom" in frame for frame in frames) or (kind == "Odometry" and not frames)
        return "odometry" if own_frame else "poses"
    return "body_velocity" if kind in ("TwistStamped", "TwistWithCovarianceStamped") else None


def check_senses(
    topics: Sequence[Topic],
    chosen: Mapping[str, Topic],
    frames: StaticFrames,
    base_link: str,
    advice: Advice,
) -> None:
    """Checks those that have an input's very name, and suggests others without taking them."""
    free = [key for key in registry.inputs() if key not in chosen]
    for key, topic in chosen.items():
        if (
            key != "imu"
            and registry.inputs()[key].by_name
            and (faults := _faults(key, topic, frames, base_link))
        ):
            advice.say(NOTE, f"{topic.name} is used. {' '.join(faults)}")
    for topic in topics:
        taken = any(topic is other for key, other in chosen.items() if key != "imu")
        if taken or _NO_SENSOR.search(words_of(topic.name)) or not (kind := _perhaps(topic)):
            continue
        if kind == "gnss" and kind in chosen:
            continue  # the same receiver's, in all likelihood
        of_kind = [key for key in free if kind_of(key) == kind]
        if not of_kind:
            advice.say(NOTE, f"{topic.name} may be {_NOUNS[kind]}, but no such input is left.")
            continue
        free.remove(key := of_kind[0])
        faults = _faults(key, topic, frames, base_link)
        if topic.tells_time and abs(late_s := topic.age_s - chosen["imu"].age_s) > _SAME_CLOCK_S:
            faults.append(f"Its stamps are {late_s:.1f} s behind the IMU's: see {key}.delay.")
        reader = drivers.reader_of(key, topic)
        if reader.refusal or reader.driver:
            faults.append(_driver_words(reader))
        elif kind == "heading":
            faults.append(f"Its yaw must refer to north or east: see {key}.convention.")
        described = topic.described() if topic.messages else topic.name
        suggestion = f"add {TOPIC_ARGUMENTS[key][0]}:={topic.name} to the launch line."
        start = f"{described} is not used. If it measures {_NOUNS[kind]}, {suggestion}"
        advice.say(NOTE, " ".join([start, *faults]))


def _driver_words(reader: Reader) -> str:
    if reader.refusal:
        return f"Even then, {reader.refusal}"
    settings = (f" Set {name} to {value}." for name, value in reader.setting.items())
    return f"It comes from {reader.driver and reader.driver.words}.{''.join(settings)}"


def _faults(key: str, topic: Topic, frames: StaticFrames, base_link: str) -> list[str]:
    if not topic.messages:
        return ["Nothing came on it, so its frames and its rate are not checked."]
    if not (read := drivers.measurements(key, topic)):
        return []
    faults, latest = [], read[-1][1]
    if topic.rate_hz < _SLOWEST_HZ and not topic.latched:
        faults.append(f"At under {_SLOWEST_HZ:g} Hz, a MEMS IMU drifts between its measurements.")
    frame = getattr(latest, "child_frame_id", getattr(latest, "frame_id", ""))
    if frame and frames.lookup(base_link, frame) is None:
        faults.append(
            f"TF does not join its frame {frame!r} to {base_link}: publish that, or set "
            f"{key}.frame_id."
        )
    world = getattr(latest, "parent_frame_id", "")
    if key.startswith("poses") and world and "map" not in world and not frames.lookup("map", world):
        faults.append(f"Its poses are in {world!r}, not in map: see {key}.frame.")
    return faults

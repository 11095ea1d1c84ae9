"""What the filter and the monitors have found, in words: each fault's cause, and its cure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from transforms3d.euler import quat2euler

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.contract import Finding, Setup, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    BODY_VELOCITY,
    DISTRUSTED,
    HEADING,
    POSE,
    POSITION,
    SENSOR,
    VELOCITY,
    WAITING,
    SourceStatus,
    raised_noise,
)
from ins_node.config.parameters import Config
from ins_node.filter.estimator import over_ground
from ins_node.fusion import source_errors
from ins_node.fusion.faults import PERSISTENT_S
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.noise import NOTABLE_JITTER_S, stamps_on_arrival
from ins_node.geometry.vector import ZERO, norm
from ins_node.inertial.states import GYRO, GYRO_SCALE
from ins_node.intake.mounting import Mounting
from ins_node.monitors import axes_check, track_check
from ins_node.navigator.memory.resumption import MOVED

# Factors on a stated sigma. The first is worth reporting, and the second a warning.
_NOTABLE, _FAULTY = 1.5, 5.0
_ELSEWHERE_M = 1e3  # nobody misjudges where they start by this much
_OFF_SITE_M = 5e4  # nor chooses a datum so far away that `map` leans by half a degree
_STALE_DEG, _NOTABLE_SCALE = 20.0, 0.03
_CARRIED_MPS = 0.7  # slower, it may as well be creeping
_SQUARE_DEG = 10.0  # a mounting this near a right angle is one
_WRONG_AXES = {
    track_check.SWAPPED: "its first two axes are swapped, as in north-east-down",
    track_check.NEGATED: "its level axes point the opposite way",
    track_check.IN_BODY: "it is in the vehicle's axes",
    track_check.SCALED: "it is too large, as in knots or km/h",
}
_BIASES = (("gyro", "gyros", "deg/h", 0), ("accel", "accelerometers", "mg", 3))
# With any of these, nothing that is published can be relied on.
GRAVE_CAUSES = ("imu_turned", "imu_reversed", "gyro_opposed")
# By the endings of their causes: what wrong axes feign, and what else feigns a fault of the IMU
_OF_CALIBRATION = ("_delay", "_lever_arm", "moving_ground")
_OF_THE_IMU = ("gyro_scale", "_bias_wanders")
_MISLEADING = (
    *_OF_CALIBRATION,
    "_noisy",
    "_jitter",
    "_frozen",
    "_axes",
    "_askew",
    "initial_heading",
)


def findings(
    hypothesis: Hypothesis, config: Config, mounting: Mounting, setups: Mapping[str, Setup[Any]]
) -> list[Finding]:
    """The gravest come first. What another finding explains is left out."""
    found = list(_all(hypothesis, config, mounting, setups))
    wrong_axes = any(each.active and each.cause in GRAVE_CAUSES for each in found)
    misled = wrong_axes or any(each.cause.endswith(_MISLEADING) for each in found)
    explained = (_OF_THE_IMU if misled else ()) + (_OF_CALIBRATION if wrong_axes else ())
    return [each for each in found if not each.cause.endswith(explained)]


def _all(
    hypothesis: Hypothesis, config: Config, mounting: Mounting, setups: Mapping[str, Setup[Any]]
) -> Iterator[Finding]:
    yield from _axes(hypothesis, config, mounting)
    yield from _track(hypothesis)
    for module in registry.modules():
        if module.findings:
            state = hypothesis["aids"][module.name]
            yield from module.findings(hypothesis["estimator"], state, setups[module.name])
    for (_, source, module), status in _considered(hypothesis):
        if status["was_frozen"]:
            message = (
                f"The source of {source.name} seems frozen, or has lost track: it repeats one "
                "measurement exactly while the true value changes. The repeats are rejected."
            )
            name = module.name if source is module.sources[0] else source.name
            yield Finding(f"{name}_frozen", message, bool(status["frozen"]))
        if source.advice:
            yield from _of_source(hypothesis, source, status)
    yield from _of_the_start(hypothesis, config)
    estimator = hypothesis["estimator"]
    if norm(over_ground(estimator, ZERO)) > _CARRIED_MPS:
        message = (
            "The vehicle seems to be carried: GNSS shows it moving while it stands on its ground, "
            "as on a ferry or a trailer. That is allowed for. If nothing carries it, then the "
            "fixes are drifting."
        )
        yield Finding("moving_ground", message)
    scales = estimator["estimate"][GYRO_SCALE : GYRO_SCALE + 3]
    sigmas = estimator["covariance"].diagonal()[GYRO_SCALE : GYRO_SCALE + 3].clip(1e-18) ** 0.5
    axis = int(abs(scales / sigmas).argmax())
    if abs(scales[axis]) > max(_NOTABLE_SCALE, 5e-6 * config.sensor.gyro_scale_error):
        message = (
            f"The gyro's {'xyz'[axis]} axis reads {1 / (1 + scales[axis]):.2f} times the true "
            "rate, which is allowed for. Check the range and the sample rate in its driver."
        )
        yield Finding("gyro_scale", message, active=False)
    for name, noun, unit, at in _BIASES:
        most = hypothesis["memory"]["imu_noise"]["most"][at:]
        if (factor := _wander_factor(hypothesis, at, most)) > _FAULTY:
            stated = getattr(config.sensor, f"{name}_bias_instability")
            message = (
                f"The biases of the {noun} wander faster than imu.grade says, which is allowed "
                f"for. Set imu.{name}_bias_instability to {float(f'{factor * stated:.2g}'):g} "
                f"({unit}) to have that from the start."
            )
            yield Finding(f"{name}_bias_wanders", message, active=False)


def _considered(hypothesis: Hypothesis) -> list[tuple[registry.Entry, SourceStatus]]:
    """The sources that have reached the filter. Most never do, and a record is slow to read."""
    statuses = hypothesis["control"]["statuses"]
    numbers = np.flatnonzero(np.asarray(statuses)["counts"].any(axis=1)).tolist()
    return [(registry.entries()[number], statuses[number]) for number in numbers]


def _of_the_start(hypothesis: Hypothesis, config: Config) -> Iterator[Finding]:
    memory, remembers = hypothesis["memory"], config.memory.file is not None
    if memory["was_moved"]:
        yield Finding("memory_moved", MOVED, active=False)
    group = "initial" if config.initial.lla else "datum" if config.datum.lla else ""
    if memory["first_residual_m"] > (_OFF_SITE_M if group == "datum" else _ELSEWHERE_M):
        cure = f"Check {group}.latitude and {group}.longitude, and that they are not swapped."
        message = (
            f"The first position lies {memory['first_residual_m'] / 1e3:.1f} km from the place "
            "where navigation began, so `map` is that far away. "
        ) + (cure if group else "At a new site, begin with a new memory.file.")
        yield Finding("initial_place", message, active=False)
    if abs(stale_deg := math.degrees(memory["stale_rad"])) > _STALE_DEG:
        message = (
            f"The heading that was given{' or kept in memory.file' * remembers} is stale: motion "
            f"shows one about {abs(stale_deg):.0f} deg "
            f"{'clockwise' if stale_deg > 0 else 'anticlockwise'} of it, which is used instead."
        ) + " Correct initial.heading or initialpose, or leave them out." * (not remembers)
        yield Finding("initial_heading", message, active=False)


def learnt(hypothesis: Hypothesis, config: Config) -> dict[str, tuple[float, float]]:
    """The noise figures that differ from those stated. Each is known to about a fifth."""
    found = {}
    for (_, source, _), status in _considered(hypothesis):
        if (factor := math.sqrt(raised_noise(status, 0))) > _NOTABLE:
            found[f"{source.name}_sigma"] = factor * status["level"]["sigma"]
        if jitter_s := _notable_jitter_s(status):
            found[f"{source.name}_jitter_s"] = jitter_s
    for name, _noun, _unit, at in _BIASES:
        most = hypothesis["memory"]["imu_noise"]["most"][at : at + 3]
        now = hypothesis["estimator"]["noise"][GYRO + at : GYRO + at + 3].clip(max=most)
        if (factor := _wander_factor(hypothesis, at, now)) > _FAULTY:  # chance gives 3 at some time
            figure = f"{name}_bias_instability"
            found[figure] = factor * getattr(config.sensor, figure)
    return {name: (float(value), float(value) / 5) for name, value in found.items()}


def _notable_jitter_s(status: SourceStatus) -> float:
    """Or zero. Noise along the track feigns a little, unless the stamps themselves show it."""
    jitter_s = math.sqrt(status["noise"]["jitter_in_use_s2"])
    least_s = NOTABLE_JITTER_S * (1.0 if stamps_on_arrival(status) else 2.0)
    return jitter_s if jitter_s > least_s else 0.0


def _wander_factor(hypothesis: Hypothesis, at: int, noise: Array) -> float:
    stated = float(hypothesis["memory"]["imu_noise"]["stated"][at])
    return math.sqrt(noise[:3].max() / stated) if stated else 1.0


def _of_source(
    hypothesis: Hypothesis, source: Source[Any], status: SourceStatus
) -> Iterator[Finding]:
    level, vertical = status["level"], status["vertical"]
    subject = f"Measurements of {source.name}"
    if source.kind == ASSUMPTION:
        subject = f"The constraints of {source.name}"
    by = ""
    if source.role == HEADING and status["mode"] == DISTRUSTED:
        by = f" by {round(math.degrees(status['innovation'][0])):+d} deg"
    for channel, part, cause in ((level, by, "distrusted"), (vertical, " vertically", "vertical")):
        if channel["longest_s"] >= PERSISTENT_S:
            message = (
                f"{subject} disagreed{part} with {_others(hypothesis, source)}, and were rejected "
                f"for {channel['longest_s']:.0f} s. {source.advice}"
            )
            active = (
                status["mode"] == DISTRUSTED
                if channel is level
                else channel["disagreed_s"] >= PERSISTENT_S
            )
            yield Finding(f"{source.name}_{cause}", message, bool(active))
    if apart_m := norm(source_errors.offset(hypothesis["estimator"], status)):
        message = (
            f"{subject} lie a steady {apart_m:.2f} m from those of another source of position. "
            "That is allowed for, and the sigma covers both. Check their lever arms, their base "
            "stations and the datums of their heights."
        )
        yield Finding(f"{source.name}_offset", message, active=False)
    # At a crawl, a speed is taken to be several times better than stated.
    faulty = _FAULTY * (4.0 if source.role == BODY_VELOCITY else 1.0)
    if (factor := math.sqrt(status["noise"]["most_white"])) > faulty:
        message = (
            f"{subject} scatter up to {factor:.0f} times as much as stated, which is allowed for. "
            f"Have the driver state a true covariance, or raise {source.noise_parameter}."
        )
        yield Finding(f"{source.name}_noisy", message, active=False)
    if jitter_s := _notable_jitter_s(status):
        message = (
            f"The stamps of {source.name} jitter by about {jitter_s:.2f} s, which is allowed for. "
            "Have the driver stamp them with the time of measurement, and not of arrival."
        )
        yield Finding(f"{source.name}_jitter", message, active=False)


def _others(hypothesis: Hypothesis, source: Source[Any]) -> str:
    statuses = hypothesis["control"]["statuses"]
    witnesses = (
        other.label
        for number, other, _ in registry.entries()
        if other.kind == SENSOR and other.role in (POSITION, POSE, BODY_VELOCITY)
        if statuses[number]["mode"] != WAITING and other.label != source.label
    )
    return " and ".join(["the IMU", *dict.fromkeys(witnesses)])


def _track(hypothesis: Hypothesis) -> Iterator[Finding]:
    track = hypothesis["memory"]["track"]
    (level, vertical), active = track["seen"], bool(track["verdict"].max() > track_check.SOUND)
    for _, source, _module in registry.having(VELOCITY, SENSOR):
        start = f"The velocity of {source.name} contradicts the positions"
        if level in _WRONG_AXES:
            message = f"{start}: {_WRONG_AXES[level]}. It is rejected. {source.advice}"
            yield Finding(f"{source.name}_axes", message, active)
        elif vertical > track_check.SOUND:
            message = f"{start} vertically, so that part is rejected. {source.advice}"
            yield Finding(f"{source.name}_axes", message, active)


def _axes(hypothesis: Hypothesis, config: Config, mounting: Mounting) -> Iterator[Finding]:
    check = hypothesis["memory"]["axes"]
    if not (check["faults_seen"] or check["was_askew"]):
        return
    accused = registry.entries()[check["accused"]]
    sensor, own = accused.source.label.removeprefix("a "), getattr(config, accused.module.name)
    # Wheels cannot be mounted askew. Other sensors can, as easily as the IMU.
    or_else = f" Or else {accused.module.name}.mount_rpy is wrong." * hasattr(own, "mount_rpy")
    roll, pitch, yaw = map(math.degrees, quat2euler(mounting.imu.q))

    def rpy(turn_deg: float) -> str:
        square_deg = 90 * round(turn_deg / 90)
        turn_deg = square_deg if abs(turn_deg - square_deg) < _SQUARE_DEG else turn_deg
        return f"[{round(roll)}, {round(pitch)}, {round(math.remainder(yaw + turn_deg, 360))}]"

    along, across = check["turned_sums"]
    messages = {
        axes_check.TURNED: "The IMU is not mounted as configured: it feels the accelerations of "
        f"the {sensor} in another direction. Set imu.mount_rpy to "
        f"{rpy(math.degrees(math.atan2(across, along)))}.",
        axes_check.REVERSED: f"The IMU feels accelerations opposite to those of the {sensor}. "
        "Either the speed lacks its sign in reverse, or the accelerations have the wrong sign, or "
        f"the IMU faces backwards, which imu.mount_rpy {rpy(180)} mends.",
        axes_check.GYRO_OPPOSED: f"The gyro and the {sensor} report turns of opposite sign. Check "
        "the sign of the gyro's z axis and of the odometry's rate of turn. An IMU that only seems "
        "to be upside down has the sign of its accelerations wrong.",
    }
    for cause, (fault, message) in zip(GRAVE_CAUSES, messages.items()):
        if check["faults_seen"] & 1 << fault:
            yield Finding(cause, message + or_else, bool(check["fault"] == fault))
    if check["was_askew"] and not check["faults_seen"]:
        message = "The vehicle does not travel the way the IMU faces: it slides, or is carried"
        if check["askew"]:
            turn_deg = math.degrees(math.atan2(check["travel"][1], check["travel"][0]))
            message += f", or imu.mount_rpy should be {rpy(turn_deg)}"
        yield Finding("imu_askew", message + ".", bool(check["askew"]))

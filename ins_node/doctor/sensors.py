"""The units, stamps and mounting of the chosen topics."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ins_node._types import Array
from ins_node.doctor.advice import NOTE, OK, PROBLEM, Advice
from ins_node.doctor.heard import Topic
from ins_node.doctor.inputs import WEIGHTLESS, force
from ins_node.doctor.senses import has_orientation
from ins_node.geometry.vector import rotate, vec
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.intake.frames import Pose

_ONE_G = 0.8, 1.2  # far wider than any scale error
_STEADY = 0.02  # of gravity: an accelerometer that scatters less is hardly being moved
_MOST_AT_REST = 0.1  # rad/s: six degrees a second, more than a gyro's bias and noise together
_SAME_CLOCK_S = 1.0  # the navigator's own limit between two sensors
_UPRIGHT_DEG = 25.0  # steeper than a robot is parked


def _readings(imu: Topic, field: str) -> Array:
    return np.array([getattr(sample, field)[0] for sample in imu.samples])


def check_units(imu: Topic, advice: Advice) -> None:
    size, (low, high) = force(imu), _ONE_G
    if low < size < high:
        advice.parameters["imu.accel_unit"] = "g"
        advice.say(NOTE, f"The accelerometer reads {size:.2f}, so its unit is g.")
    elif low < size / STANDARD_GRAVITY < high:
        advice.say(OK, f"The accelerometer reads {size:.2f} m/s^2, as gravity does.")
    elif size < WEIGHTLESS and has_orientation(imu):
        advice.parameters["imu.gravity_removed"], size = True, STANDARD_GRAVITY
        advice.say(
            NOTE,
            f"{imu.name} has had gravity removed, which its orientation puts back. Its unit is "
            "taken to be m/s^2. A raw topic would be better.",
        )
    else:
        removed = "has had gravity removed, and gives no orientation for imu.gravity_removed"
        cause = removed if size < WEIGHTLESS else "is in neither m/s^2 nor g"
        advice.say(PROBLEM, f"{imu.name} {cause}: it reads {size:.3g}. Use the raw topic.")
        return
    rate = float(np.median(np.linalg.norm(_readings(imu, "gyro"), axis=1)))
    if _readings(imu, "accel").std(axis=0).max() > _STEADY * size:
        advice.say(NOTE, "The robot moves or shakes, so the gyro's unit cannot be checked.")
    elif rate > _MOST_AT_REST:
        advice.parameters["imu.gyro_unit"] = "deg/s"
        advice.say(
            NOTE,
            f"The gyro reads {rate:.2g}, too much for rad/s at rest, so its unit is taken to be "
            "deg/s. If the robot was turning, stop it and ask again.",
        )


def check_stamps(chosen: Mapping[str, Topic], has_clock: bool, advice: Advice) -> None:
    imu = chosen["imu"]
    if has_clock:
        advice.arguments["use_sim_time"] = "true"
        advice.say(NOTE, "/clock is published, so this is a simulation or a replay.")
    if len({int(sample.stamp_ns[0]) for sample in imu.samples}) < len(imu.messages) / 2:
        advice.parameters["imu.stamp_source"] = "receive"
        advice.say(NOTE, "The IMU's stamps do not advance, so the time of arrival is used.")
        return
    apart = {t.name: t.age_s - imu.age_s for t in chosen.values() if t.tells_time}
    astray = {name: late_s for name, late_s in apart.items() if abs(late_s) > _SAME_CLOCK_S}
    if not has_clock and abs(imu.age_s) > _SAME_CLOCK_S:
        off = f"The IMU's stamps are {abs(imu.age_s):.1f} s from this machine's clock"
        if len(astray) == len(apart) - 1:
            advice.parameters["imu.stamp_source"] = "receive"
            advice.say(NOTE, f"{off}, so the time of arrival is used. It is better to mend that.")
            astray = {
                n: s + imu.age_s for n, s in astray.items() if abs(s + imu.age_s) > _SAME_CLOCK_S
            }
        else:
            advice.say(PROBLEM, f"{off}, and TF will be too. Synchronize the clocks.")
    elif not astray:
        advice.say(OK, "The stamps are all on one clock.")
    for name, late_s in astray.items():
        side = "behind" if late_s > 0 else "ahead of"
        advice.say(
            PROBLEM,
            f"The stamps of {name} are {abs(late_s):.1f} s {side} the IMU's, so it will not be "
            "used. Stamp both from one clock; for GNSS, gnss.delay can allow for it.",
        )


def check_mounting(imu: Topic, in_base: Pose | None, advice: Advice) -> None:
    frame = imu.samples[-1].frame_id
    if in_base is None and not frame:
        advice.say(
            NOTE, "The IMU names no frame. Unless it sits as base_link does, set imu.mount_rpy."
        )
    elif in_base is None:
        advice.say(
            NOTE,
            f"TF does not place the IMU's frame {frame!r}. Unless its x axis points forwards and "
            "its z axis up, add it to the URDF or set imu.mount_rpy.",
        )
    if not force(imu) > WEIGHTLESS:
        return
    x, y, z = rotate((in_base or Pose()).q, vec(np.median(_readings(imu, "accel"), 0)))
    tilt_deg = math.degrees(math.atan2(math.hypot(x, y), z))
    if tilt_deg > _UPRIGHT_DEG:
        advice.say(
            PROBLEM,
            f"With the mounting as it is known, the robot leans by {tilt_deg:.0f} degrees. If it "
            "stands level, mend the URDF or set imu.mount_rpy: [180.0, 0.0, 0.0] is upside down "
            "with x forwards.",
        )
    elif in_base is not None:
        advice.say(OK, f"TF places the IMU's frame {frame!r}, and gravity agrees with that.")

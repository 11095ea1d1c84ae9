"""The sweep's faults, each of a random size and at a random time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.sweep_drives import RATE_HZ, VEHICLES, Drive, curve
from ins_node._types import Array

_Apply = Callable[[Drive], None]


class Fault(NamedTuple):
    apply: _Apply
    needs: set[str]  # the aids that it strikes, or that could show it
    vehicles: tuple[str, ...]


FAULTS: dict[str, Fault] = {}


def _fault(*needs: str, on: tuple[str, ...] = tuple(VEHICLES)) -> Callable[[_Apply], _Apply]:
    def register(apply: _Apply) -> _Apply:
        able = tuple(name for name in on if set(needs) <= VEHICLES[name].aids.keys())
        FAULTS[apply.__name__] = Fault(apply, set(needs), able)
        return apply

    return register


def _level(drive: Drive, size: float) -> Array:
    angle = drive.rng.uniform(0, 2 * np.pi)
    return np.array([size * np.cos(angle), size * np.sin(angle), 0])


def _keep_fixes(world: Any, keep: Array) -> None:
    for name in ("fix", "fix_t", "fix_stamps", "fix_sigma", "fix_velocity"):
        if getattr(world, name) is not None:
            setattr(world, name, getattr(world, name)[keep])


def _keep_samples(world: Any, keep: Array) -> None:
    world.imu_t, world.gyro, world.accel = world.imu_t[keep], world.gyro[keep], world.accel[keep]


def _reckon(world: Any) -> None:
    """The odometry's pose follows what its wheels read."""
    step_s = world.slow_t[1] - world.slow_t[0]
    yaw = world.wheel_pose[0, 2] + np.cumsum(world.wheel_turn) * step_s
    place = np.cumsum(world.wheel[:, 0] * np.exp(1j * yaw)) * step_s
    world.wheel_pose = np.c_[place.real, place.imag, yaw]


def _turn_imu(world: Any, turn: Rotation) -> None:
    world.gyro, world.accel = turn.apply(world.gyro), turn.apply(world.accel)


# The receiver


@_fault("fixes")
def outage(drive: Drive) -> None:
    world = drive.make_world()
    _keep_fixes(world, ~drive.during(world.fix_t, 5, 60))


@_fault("fixes")
def fixes_jump(drive: Drive) -> None:
    world = drive.make_world()
    world.fix[drive.during(world.fix_t, 1, 25)] += _level(drive, drive.draw("m", 15, 700))


@_fault("fixes")
def stray_fixes(drive: Drive) -> None:
    world = drive.make_world()
    stray = drive.rng.random(len(world.fix)) < drive.draw("share", 0.01, 0.1)
    world.fix[stray] += drive.rng.normal(0, drive.draw("m", 5, 100), (stray.sum(), 3))


@_fault("fixes")
def altitude_jumps(drive: Drive) -> None:
    world = drive.make_world()
    world.fix[drive.during(world.fix_t, 2, 30), 2] += drive.draw("m", 30, 300, signed=True)


@_fault("fixes")
def fixes_freeze(drive: Drive) -> None:
    world = drive.make_world()
    frozen = drive.during(world.fix_t, 5, 45)
    for values in (world.fix, world.fix_velocity):
        if values is not None:
            values[frozen] = values[frozen][0]


@_fault("fixes")
def fixes_stamped_late(drive: Drive) -> None:
    world = drive.make_world()
    world.fix_t = world.fix_stamps = world.fix_t + drive.draw("s", 0.05, 1)


@_fault("fixes")
def fix_stamps_jitter(drive: Drive) -> None:
    world = drive.make_world()
    late_s = drive.draw("s", 0.05, 0.8) * drive.rng.uniform(0.25, 1, len(world.fix_t))
    world.fix_t = world.fix_stamps = np.sort(world.fix_t + late_s)


@_fault("fixes")
def fixes_arrive_late(drive: Drive) -> None:
    drive.make_world().fix_t += drive.draw("s", 0.1, 0.9)


@_fault("fixes")
def fixes_on_another_clock(drive: Drive) -> None:
    drive.settings["initial.heading"] = drive.options["heading"]  # since no fix will give it
    drive.make_world().fix_stamps += drive.draw("s", 3, 40, signed=True)


@_fault("fixes")
def fixes_noisier_than_stated(drive: Drive) -> None:
    world = drive.make_world()
    noise = drive.rng.normal(size=world.fix.shape)
    world.fix += drive.draw("times", 3, 20) * world.fix_sigma * noise


@_fault("fixes")
def fixes_without_covariance(drive: Drive) -> None:
    drive.options |= {"fix_sigma_m": drive.draw("m", 0.5, 20), "fix_memory_s": 0.0}
    drive.make_world().fix_sigma *= 0


@_fault("fixes")
def fixes_without_altitude(drive: Drive) -> None:
    drive.settings["initial.altitude"] = float(drive.make_world().geodetic(np.zeros((1, 3)))[0, 2])
    drive.world.fix[:, 2] = np.nan


@_fault("fixes", "velocity")
def velocity_north_first(drive: Drive) -> None:
    world = drive.make_world()
    world.fix_velocity = world.fix_velocity[:, [1, 0, 2]]


@_fault("fixes", "velocity", on=("drone",))
def velocity_z_down(drive: Drive) -> None:
    drive.make_world().fix_velocity[:, 2] *= -1


# The IMU


@_fault()
def imu_gaps(drive: Drive) -> None:
    world = drive.make_world()
    since_s = (world.imu_t - drive.start_s) % drive.draw("apart", 15, 100)
    _keep_samples(world, (world.imu_t < drive.start_s) | (since_s > drive.draw("s", 0.1, 1.9)))


@_fault("fixes")
def imu_long_gap(drive: Drive) -> None:
    world = drive.make_world()
    _keep_samples(world, ~drive.during(world.imu_t, 2.5, 10))


@_fault()
def imu_in_bursts(drive: Drive) -> None:
    world, size = drive.make_world(), round(drive.draw("samples", 2, 8))
    _keep_samples(world, np.arange(len(world.imu_t) // size * size))
    world.imu_t = np.repeat(world.imu_t[size - 1 :: size], size)


@_fault()
def imu_spikes(drive: Drive) -> None:
    world = drive.make_world()
    for at in drive.rng.choice(len(world.imu_t), round(drive.draw("count", 1, 10))):
        values, size = ((world.gyro, 30), (world.accel, 200), (world.gyro, np.nan))[at % 3]
        values[at, drive.rng.integers(3)] += size


@_fault()
def imu_freezes(drive: Drive) -> None:
    world = drive.make_world()
    frozen = drive.during(world.imu_t, 0.3, 3)
    world.gyro[frozen], world.accel[frozen] = world.gyro[frozen][0], world.accel[frozen][0]


@_fault()
def gyro_bias_drifts(drive: Drive) -> None:
    world = drive.make_world()
    warmth = np.clip((world.imu_t - drive.start_s) / drive.draw("seconds", 20, 120), 0, 1)
    bias = np.radians(drive.draw("deg/s", 0.03, 0.5, signed=True))
    world.gyro[:, round(drive.draw("axis", 1, 3.4)) - 1] += bias * warmth


@_fault()
def accel_bias_drifts(drive: Drive) -> None:
    world = drive.make_world()
    warmth = np.clip((world.imu_t - drive.start_s) / drive.draw("seconds", 20, 120), 0, 1)
    world.accel += np.outer(warmth, drive.draw("m/s^2", 0.02, 0.2) * drive.rng.normal(size=3))


@_fault()
def imu_noisier_than_its_grade(drive: Drive) -> None:
    world = drive.make_world()
    noise = drive.draw("m/s/sqrt(h)", 0.3, 3) * np.sqrt(RATE_HZ) / 60
    world.accel += drive.rng.normal(0, noise, world.accel.shape)
    world.gyro += drive.rng.normal(0, np.radians(3 * noise), world.gyro.shape)


@_fault("fixes", on=("rover", "car"))  # nothing shows which way any other vehicle faces
def mounted_askew(drive: Drive) -> None:
    angle = drive.draw("deg", 45, 180, signed=True)
    _turn_imu(drive.make_world(), Rotation.from_euler("z", angle, degrees=True))


@_fault("wheels")
def gyro_z_inverted(drive: Drive) -> None:
    drive.make_world().gyro[:, 2] *= -1


# The wheels, and what they are assumed to mean


@_fault("wheels")
def wheels_slip(drive: Drive) -> None:
    world = drive.make_world()
    world.wheel[drive.during(world.slow_t, 2, 15), 0] *= 1 + drive.draw("share", 0.1, 1)
    _reckon(world)


@_fault("wheels", on=("rover",))
def wheels_spin(drive: Drive) -> None:
    drive.park(drive.draw("seconds", 5, 30), braking_s=0.3)
    world = drive.make_world()
    stuck = drive.during(world.slow_t, 5, 30) | (abs(world.slow_t - drive.start_s) < 0.6)
    world.wheel[stuck, 0] = max(world.wheel[stuck, 0][0], 0.4)
    _reckon(world)


@_fault("wheels", on=("rover",))
def wheels_skid_in_turns(drive: Drive) -> None:
    world = drive.make_world()
    world.wheel[:, 0] *= 1 + drive.draw("share", 0.03, 0.15) * (abs(world.wheel_turn) > 0.1)
    world.wheel_turn *= drive.draw("turn", 1.1, 1.8)
    _reckon(world)


@_fault("wheels", "fixes")
def wheels_of_another_size(drive: Drive) -> None:
    drive.make_world().wheel *= 1 + drive.draw("share", 0.03, 0.2, signed=True)
    _reckon(drive.world)


@_fault("wheels")
def wheels_fall_silent(drive: Drive) -> None:
    world = drive.make_world()
    keep = ~drive.during(world.slow_t, 3, 30)
    for name in ("slow_t", "wheel", "wheel_turn", "wheel_pose", "pressure"):
        if getattr(world, name) is not None:
            setattr(world, name, getattr(world, name)[keep])


@_fault("wheels")
def twist_never_filled(drive: Drive) -> None:
    world = drive.make_world()
    world.wheel, world.wheel_turn = 0 * world.wheel, 0 * world.wheel_turn


@_fault("wheels")
def only_the_speed_filled(drive: Drive) -> None:
    world = drive.make_world()
    world.wheel_turn, world.wheel_pose = 0 * world.wheel_turn, 0 * world.wheel_pose


@_fault("wheels", on=("rover",))
def speed_without_sign(drive: Drive) -> None:
    drive.park(drive.draw("seconds", 6, 20))
    start_s, end_s, speed = drive.start_s, drive.start_s + drive.sizes["seconds"], -1.0
    drive.speed = sorted([*drive.speed, (start_s + 1.5, speed), (end_s - 1.5, speed)])
    world = drive.make_world()
    world.wheel = abs(world.wheel)


@_fault("wheels", on=("rover",))
def odometry_in_another_frame(drive: Drive) -> None:
    world, left_m = drive.make_world(), drive.draw("m", 0.1, 0.8, signed=True)
    world.wheel_frame = "drive_link"
    world.transforms.append(("drive_link", (0.0, left_m, 0.0), (0.0, 0.0, 180.0)))
    world.wheel[:, 0] = left_m * world.wheel_turn - world.wheel[:, 0]
    world.wheel_pose[0, 2] += np.pi
    _reckon(world)


def _carry(drive: Drive, velocity: Array, start_s: float, ramp_s: float, end_s: float) -> None:
    share = [(start_s, 0.0), (start_s + ramp_s, 1.0), (end_s - ramp_s, 1.0), (end_s, 0.0)]
    drive.options["carry"] = lambda t: np.outer(curve(t, share), velocity)


@_fault("wheels", on=("rover",))
def picked_up(drive: Drive) -> None:
    seconds, start_s = drive.draw("seconds", 4, 10), drive.start_s + 3
    drive.park(seconds + 8)
    end_s, rate = start_s + seconds, drive.draw("deg/s", 5, 45, signed=True)
    _carry(drive, _level(drive, drive.draw("m/s", 0.3, 1)), start_s + 1, 1, end_s - 1)
    level = drive.options["carry"]
    up = [(start_s, 0.0), (start_s + 0.5, 0.8), (start_s + 1, 0.0)]
    up += [(end_s - 1, 0.0), (end_s - 0.5, -0.8), (end_s, 0.0)]
    drive.options["carry"] = lambda t: level(t) + np.outer(curve(t, up), [0, 0, 1])
    turn = [(start_s + 1, 0.0), (start_s + 1.5, rate), (end_s - 1.5, rate), (end_s - 1, 0.0)]
    drive.turn = sorted(drive.turn + turn)
    world = drive.make_world()
    world.wheel_turn[(world.slow_t > start_s) & (world.slow_t < end_s)] = 0
    _reckon(world)


@_fault("pressure", on=("rover",))
def lift(drive: Drive) -> None:
    seconds, up_mps = drive.draw("seconds", 6, 20), drive.draw("m/s", 0.5, 2, signed=True)
    drive.park(seconds + 8)
    _carry(drive, np.array([0, 0, up_mps]), drive.start_s + 4, 2, drive.start_s + 4 + seconds)


@_fault("fixes", on=("rover", "car"))
def ferry(drive: Drive) -> None:
    drive.park(drive.seconds)
    velocity = _level(drive, drive.draw("m/s", 1, 5))
    _carry(drive, velocity, drive.start_s + 5, drive.draw("ramp", 15, 60), 2 * drive.seconds)


@_fault("fixes", on=("rover", "car", "free_car"))
def creeps(drive: Drive) -> None:
    drive.park(40)
    start_s, speed = drive.start_s, drive.draw("m/s", 0.03, 0.3)
    creep = [(start_s + 5, 0.0), (start_s + 9, speed), (start_s + 37, speed)]
    drive.speed = sorted(drive.speed + creep)


@_fault("pressure")
def pressure_steps(drive: Drive) -> None:
    world = drive.make_world()
    world.pressure[drive.during(world.slow_t, 2, 30)] += drive.draw("Pa", 20, 200, signed=True)

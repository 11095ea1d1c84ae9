"""What each hypothesis remembers, and no aid needs to read."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._records import Floats3, Ints
from ins_node._types import Array
from ins_node.inertial.states import TURNED
from ins_node.monitors.axes_check import Axes
from ins_node.monitors.track_check import Track


class ImuNoise(TypedDict):
    """For each gyro and accelerometer bias: see `imu_noise`."""

    stated: Annotated[Array, 6]  # variance per second
    most: Annotated[Array, 6]  # the greatest that was learnt, and can be put down to the IMU
    corrected: Annotated[Array, 6]  # the sum of recent corrections
    expected: Annotated[Array, 6]  # the variance of that sum, if the filter is right
    turned_e: Floats3  # the same for the attitude, by all sources
    turn_expected: Annotated[Array, 2]  # of the tilt, and of the heading
    nis: float  # the largest of those sums, over its variance
    inflation: float  # how many times the attitude's variance is added to what is published
    excess_rad2: Annotated[Array, 2]  # how far those two have lately gone beyond their bounds


class Vibration(TypedDict):
    """For the gyros, and then the accelerometers: see `vibration`."""

    stated: float  # the coupling
    corrected_e: Annotated[Array, 2, 3]  # the sum of recent corrections of tilt, and of velocity
    squares: Annotated[Array, 2]  # and of their squares


class Weight(TypedDict):
    """Among the hypotheses of the bank."""

    cost: float  # minus the logarithm of its probability, but for a constant
    handicap: float  # the cost that it began with, if that is more than would end it
    reset_to: int  # the source for which it was spawned, plus 1, until it has led
    stepped_ns: int  # when it took the biases to have stepped, while that is on trial; else 0
    disproves: bool  # if it comes to lead, no smaller error than a wrong heading explains that


class Memory(TypedDict):
    weight: Weight
    imu_noise: ImuNoise
    vibration: Vibration
    axes: Axes
    track: Track
    witness: int  # the sensor of velocity in the body that speaks for them all, and since when
    witnessed_ns: int
    speed_mps: float  # the latest forward speed of that sensor
    slip_corrections: Annotated[Array, TURNED]  # and the sum of its last second's corrections
    considered: Annotated[Ints, "states"]  # 1 for each error state that needs a reference
    slots: Annotated[Ints, "states"]  # what each stands for, as bits: see aids/error_states.py
    adopts: int  # a source of heading whose next measurement resets the solution, plus 1
    ground_moved_ns: int  # when that last showed
    misfit: bool  # it had to exclude a source of motion while its heading was sought
    rivals_given: bool  # its heading is a rival of one that the user gave
    given_rad: float  # the filter's sum of turns when it parted from that
    stale_rad: float  # and by how much the given one proved wrong
    was_moved: bool  # the first position refuted the pose that was remembered
    first_residual_m: float  # of the first position, from the place that was configured

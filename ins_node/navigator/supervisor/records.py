"""What the supervisor remembers in each hypothesis, and no aid needs to read."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._records import Floats3, Ints
from ins_node._types import Array


class ImuNoise(TypedDict):
    """For each gyro and accelerometer bias: see `imu_noise`."""

    stated: Annotated[Array, 6]  # variance per second
    most: Annotated[Array, 6]  # the greatest that was learnt
    corrected: Annotated[Array, 6]  # the sum of recent corrections
    expected: Annotated[Array, 6]  # the variance of that sum, if the filter is right
    turned_e: Floats3  # the same for the attitude, by all sources
    turn_expected: float
    inflation: float  # how many times the attitude's variance is added to what is published
    tilt_excess_rad2: float  # how far that sum has lately gone beyond its bounds


class Axes(TypedDict):
    """See `axes_check`. Level vectors are forward and right."""

    stamp_ns: int  # of the latest measurement
    began_ns: int  # the window, and what held then
    velocity: Annotated[Array, 2]
    gained_e: Floats3
    gyro_rad: float  # the gyros' turn since the start, as sampled
    began_gyro_rad: float
    measured_rad: float
    distance_m: float
    stretch: Annotated[Array, 5]  # windows on their way to a Turn: as its fields after the stamp
    has_turned: bool
    never_turns: bool
    opposed: int  # windows in a row; negative where they agreed
    sums: Annotated[Array, 4]  # along, across, and the squares of both changes of velocity
    windows: int  # in those sums
    confirmed: int  # how often they showed the axes to be right
    turned_sums: Annotated[Array, 2]
    travel: Annotated[Array, 2]  # the running mean of the direction of travel, where it is assumed
    askew: bool
    was_askew: bool
    agreed: int  # batches in a row
    fault: int
    faults_seen: int  # as bits
    accused: int  # the source that showed the latest


class Track(TypedDict):
    """See `track_check`. Of each pair, the first is the level part and the second the vertical."""

    velocity_ned: Floats3  # the latest, and its stamp
    stamp_ns: int
    began_ns: Annotated[Ints, 2]
    began_e: Annotated[Array, 2, 3]
    travelled_ned: Floats3
    verdict: Annotated[Ints, 2]
    suspected: Annotated[Ints, 2]


class Memory(TypedDict):
    imu_noise: ImuNoise
    axes: Axes
    track: Track
    witness: int  # the sensor of velocity in the body that speaks for them all, and since when
    witnessed_ns: int
    fixer: int  # the same for the best sensor of position on the Earth
    fixed_ns: int
    considered: Annotated[Ints, "states"]  # 1 for each error state that needs a reference
    first_residual_m: float  # of the first position, from the place that was configured

"""A recording's magnetic readings as they came, with its place and the mounting."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.aids.magnetometer_input import MagneticField, measured_axes
from ins_node.aids.magnetometer_model import EarthField, earth_field
from ins_node.config.parameters import Config, new_rig
from ins_node.errors import InsError
from ins_node.formats.recording.reader import Recording
from ins_node.geometry.vector import rotate
from ins_node.measurements import ImuBlock, StaticTransform
from ins_node.navigator.aid_queue import measured_place


@dataclass(frozen=True)
class Readings:
    fields: Array  # (n, 3), in the sensor's axes
    down: Array  # that of base_link, in the same
    earth: EarthField


def read(
    recording: Recording,
    config: Config,
    span_s: tuple[float, float],
    progress: Callable[[float], None],
) -> Readings:
    """`span_s` counts from the first reading."""
    rig, values, first, count = new_rig(config), array("d"), None, 0
    imu_frame, lla = "", rig.lla
    for measurement, _ in recording.with_arrivals(config):
        if isinstance(measurement, StaticTransform):
            rig.frames.add(measurement)
        elif isinstance(measurement, ImuBlock):
            imu_frame = measurement.frame_id
            progress(recording.fraction_done)
        elif isinstance(measurement, MagneticField):
            first, count = first or measurement, count + 1
            inside = span_s[0] <= (measurement.stamp_ns - first.stamp_ns) * 1e-9 <= span_s[1]
            if inside and (axes := measured_axes(measurement)):
                values.extend(axes[0])
        else:
            lla = lla or measured_place(measurement)
    if first is None:
        raise InsError("The recording has no magnetic field. Give it with --mag or --mag-topic.")
    if not values:
        raise InsError(
            f"None of the {count} magnetic readings can be used: they are zero, have fewer than "
            "two axes, or lie outside --start and --end."
        )
    rig.place_imu(imu_frame)
    axes_p = np.array([rig.in_imu_axes(first.frame_id, (x, y, z)) for x, y, z in np.eye(3)])
    down = axes_p @ rotate(rig.mounting.q_pb, (0.0, 0.0, 1.0))
    earth = earth_field(lla, first.stamp_ns) if lla else EarthField()
    return Readings(np.array(values).reshape(-1, 3), down, earth)

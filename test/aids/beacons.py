"""An aid from outside the package: ranges to five beacons at known places in map_ned."""

from __future__ import annotations

from dataclasses import dataclass

from beacon_places import NAMES, PLACES

from ins_node._compiled import kernel
from ins_node.aids import columns
from ins_node.aids.contract import AidState, Input, Module, Reading, Source, Table
from ins_node.aids.control_status import OTHER, SENSOR
from ins_node.aids.error_states import ErrorState
from ins_node.config.schema import number
from ins_node.filter import rows
from ins_node.filter.estimator import point
from ins_node.geometry.vector import ZERO, add, norm, quat, rotate, scale, sub, vec
from ins_node.intake import messages
from ins_node.intake.measurements import Aid


@dataclass(frozen=True)
class Ranges(Aid):
    ranges_m: tuple[float, ...]


@dataclass(frozen=True)
class Parameters:
    sigma: float = number(1.0, 1e-3, 100, "m", "Noise of a range.")


def screen(ranges, setup):
    usable = len(ranges.ranges_m) == len(PLACES) and all(0 < r < 1e5 for r in ranges.ranges_m)
    return Reading(ranges.ranges_m, (setup.parameters.sigma,)) if usable else None


@kernel
def observe(estimator, control, state, event):
    r_e, _, lever_e = point(estimator, ZERO)
    for row in range(len(PLACES)):
        beacon_e = add(vec(control["origin_e"]), rotate(quat(control["q_e_origin"]), PLACES[row]))
        away_e = sub(r_e, beacon_e)
        residual_m = norm(away_e) + estimator["estimate"][state["at"]] - event["value"][row]
        axis_e = scale(away_e, 1.0 / norm(away_e))
        jacobian = rows.position_row(
            estimator, row, axis_e, scale(axis_e, residual_m), lever_e, event["sigma"][0]
        )
        jacobian[state["at"]] = 1.0


INPUT = Input(
    "beacons",
    Ranges,
    "beacons/ranges",
    "sensor_msgs/msg/JointState",
    from_message=lambda m: Ranges(messages.stamp_ns(m.header), tuple(m.position)),
    fill_message=lambda message, ranges: setattr(message, "position", ranges.ranges_m),
    screen=screen,
    useless="not five ranges",
    wanted=lambda setup: True,
    values=len(PLACES),
    table=Table(
        "ranges",
        "ranges to beacons",
        dict.fromkeys(NAMES, ()),
        {},
        dict.fromkeys(NAMES, columns.METRES),
        lambda stamp_ns, row: Ranges(stamp_ns, tuple(row[name] for name in NAMES)),
    ),
)
MODULE = Module(
    "beacons",
    AidState,
    [Source("beacon_ranges", SENSOR, OTHER, observe=observe, rows=5, gate=5.0, input=INPUT)],
    parameters=Parameters,
    error_states=[ErrorState("range_offset_m", 5.0)],
)

"""The user's word on position and heading, which is never tested."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import FROM_USER, RESET
from ins_node.filter import relocation, rows, update
from ins_node.filter.estimator import local_axes, point
from ins_node.fusion import innovations, modes
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, quat, rotate, sub, vec
from ins_node.inertial import states


@kernel
def obey(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """An order gives north, east and heading in map_ned."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    innovations.note(hypothesis, source, RESET, 0.0)
    north_m, east_m, turn_rad = vec(estimator["rows"]["residual"])
    residual_e = rotate(quat(control["q_e_origin"]), (north_m, east_m, 0.0))
    target_e = sub(point(estimator, ZERO)[0], residual_e)
    relocation.turn(estimator, -turn_rad)
    relocation.set_heading_sigma(estimator, float(event["sigma"][2]), ZERO)
    relocation.move_to(estimator, wgs84.to_geodetic(target_e), estimator["strapdown"]["earth_rate"])
    update.begin(estimator)
    r_e, _, lever_e = point(estimator, ZERO)
    for row, axis_e in enumerate(local_axes(estimator)):
        rows.position_row(estimator, row, axis_e, sub(r_e, target_e), lever_e, event["sigma"][0])
    estimator["rows"]["count"] = 2 if control["georeferenced"] else 3  # it gives no height
    update.reset(estimator, states.POSITION)
    control["heading_source"], control["lost_sigma_m"] = FROM_USER, 0.0
    control["heading_tested"] = control["remembered"] = False
    control["relocations"] += 1
    modes.happen(control, modes.PLACED)
    modes.happen(control, modes.FOUND)

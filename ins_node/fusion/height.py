"""Height from a sensor that knows only its changes."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.aids.control_status import HEIGHT, RESET, in_use
from ins_node.aids.error_states import OFFSET
from ins_node.filter import update
from ins_node.fusion import gains, innovations, source_errors
from ins_node.fusion.fault_priors import waiting_s
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.inertial import states


@kernel
def take(hypothesis: Hypothesis, source: int) -> None:
    """Where the sensor and the solution part, it is the sensor's offset that is reset."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    placed_ns = control["placed_ns"]
    for other in in_use(control):  # while its noise is being found, each position is a first one
        if source_errors.is_new(control["statuses"][other]):
            placed_ns = max(placed_ns, control["statuses"][other]["stamp_ns"])
    first_since_jump = control["statuses"][source]["stamp_ns"] <= placed_ns
    level = control["statuses"][source]["level"]
    if not (first_since_jump or level["disagreed_s"] >= waiting_s(HEIGHT, 1.0)):
        gains.try_fuse(hypothesis, source)
        return
    innovations.note(hypothesis, source, RESET, 0.0)
    gain = update.no_gain(estimator)
    for i in range(states.CORE, estimator["size"]):
        if hypothesis["memory"]["slots"][i] == 1 << OFFSET:
            gain[0, i] = estimator["rows"]["jacobian"][0, i]
    update.apply(estimator, gain)

"""Height from a sensor that knows only its changes."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.aids.control_status import (
    RESET,
)
from ins_node.filter import update
from ins_node.inertial import states
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import fusion, verdicts

_PATIENCE_S = 10.0  # longer than a gust or a slammed door


@kernel
def take(hypothesis: Hypothesis, source: int) -> None:
    """Where the sensor and the solution part, it is the sensor's offset that is reset."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    first_since_jump = control["statuses"][source]["stamp_ns"] <= control["placed_ns"]
    if not (first_since_jump or verdicts.locked_out(hypothesis, source, _PATIENCE_S)):
        fusion.try_fuse(hypothesis, source)
        return
    verdicts.note(hypothesis, source, RESET, 0.0)
    gain = update.no_gain(estimator)
    for i in range(states.CORE, estimator["size"]):
        gain[0, i] = estimator["rows"]["jacobian"][0, i]
    update.apply(estimator, gain)

"""How often things go wrong, and for how long: see docs/theory.md, "The bank of hypotheses".

Every waiting time follows from this table. A cost is minus the logarithm of a probability.
Kernels compile these in.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.control_status import BODY_VELOCITY, HEADING, HEIGHT, POSITION, ROLES, VELOCITY

# Real errors are correlated, so a source gives one independent measurement in this time at most,
# and no measurement counts as more than this share of one.
INDEPENDENT_S, _MOST_WEIGHT = 0.6, 1.0 / 3.0
_BETWEEN_FAULTS_S = 600.0  # of one source; and the filter goes astray as often
ONSET = math.log(_BETWEEN_FAULTS_S / INDEPENDENT_S)
ENDING = math.log(20.0)  # the odds that a fault which has just shown is still there
SUDDEN_FILTER = math.log(1.0 / 0.3)  # a sudden disagreement is the filter's this much less often
BIAS_STEP = math.log(3.0)  # the odds against a step of the biases, where the filter strays
GYRO_STEP_RAD_PER_S, ACCEL_STEP_MPS2 = math.radians(0.25), 0.06
UNSEEN_S = 2.0  # such a step takes this long to show
DRIFT_S = 100.0  # biases that have stepped wander on by as much in this time
CARRIED = math.log(10.0)  # the odds against moving ground, where positions leave a parked vehicle
GROUND_WALK_M2_PER_S3 = 0.25  # of its velocity: a train gains half a metre per second in a second
TRIAL_S = 15.0  # a bias that has stepped, or ground that moves, shows in positions within this time
RARE_GYRO_SCALE = 0.1  # of a gyro whose driver has its range or its rate wrong
BACKWARDS = math.log(4.0)  # vehicles mostly travel the way they face
SWITCH = math.log(3.7)  # the odds needed to take the lead, so that the output does not flicker
PROVEN_S = 45.0  # a source that has agreed for less may itself have been at fault so far

# The mean duration of a fault that sets in gradually, and of one that sets in at once
_DURATIONS_S = {
    POSITION: (0.8, 10.0),  # slow errors are in its model; a passage between tall buildings
    VELOCITY: (2.0, 10.0),
    BODY_VELOCITY: (3.0, 10.0),  # a skid, or a robot that is carried
    HEADING: (0.5, 12.0),  # passing whatever bends or reflects its signal
    HEIGHT: (4.0, 4.0),  # a gust, or a slammed door
}
# Only these can reset the solution. Any other source is never excluded, lest it stay so.
RECOVERS = tuple(role in _DURATIONS_S for role in ROLES)
_GRADUAL_S, _SUDDEN_S = zip(*(_DURATIONS_S.get(role, (math.inf, math.inf)) for role in ROLES))


@kernel
def weight(elapsed_s: float) -> float:
    """Of a measurement's log-likelihood, by the time since the one before."""
    return min(elapsed_s / INDEPENDENT_S, _MOST_WEIGHT)


@kernel
def duration_s(role: int, suddenness: float) -> float:
    return float(_GRADUAL_S[role] + suddenness * (_SUDDEN_S[role] - _GRADUAL_S[role]))


@kernel
def waiting_s(role: int, suddenness: float) -> float:
    """After which, with no other evidence, it is likelier that the filter is wrong."""
    return duration_s(role, suddenness) * (SWITCH + suddenness * SUDDEN_FILTER)

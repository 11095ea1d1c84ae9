"""When the leader excludes a source, either that source or the filter is wrong.

The leader goes on as the exclusion filter. A copy of it, the inclusion filter, is reset to the
source. See docs/theory.md, "The bank of hypotheses".
"""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    AT_REST,
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    HEADING,
    HEIGHT,
    LOST,
    POSITION,
    REST,
    TRACKED,
    VELOCITY,
    Channel,
    held,
)
from ins_node.filter.estimator import ground_velocity, is_carried, seconds_since
from ins_node.fusion import (
    faults,
    gains,
    ground,
    heading,
    innovations,
    position,
    relative,
    resets,
    velocity,
)
from ins_node.fusion.fault_priors import BIAS_STEP, CARRIED, ONSET, SUDDEN_FILTER, SWITCH, TRIAL_S
from ins_node.fusion.hooks import FOLLOWERS, FRAMED, PARTNERS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import norm
from ins_node.hypotheses.bank import (
    SIZE,
    Bank,
    behind,
    channel_of,
    exclusions,
    is_on_trial,
    spawn,
)
from ins_node.hypotheses.heading_search import misfit
from ins_node.inertial import mechanization

_STEPPED_NIS = 9.0  # of the corrections of one bias: three sigmas
_PARKED_MPS = 2.0  # the constraints let a parked vehicle follow its ground up to about this speed
_TRAVELLING_MPS = 0.3  # slower, a wrong heading cannot have been the cause


@kernel
def _is_due(leader: Hypothesis, source: int, vertical: bool) -> bool:
    """Whether a faulty channel has just disagreed, and may yet be right."""
    status, channel = leader["control"]["statuses"][source], channel_of(leader, source, vertical)
    role, now_ns = status["role"], leader["estimator"]["stamp_ns"]
    if not status["stamp_ns"] == now_ns != channel["agreed_ns"]:
        return False
    if (vertical or role == HEADING) and faults.falls_with_another(
        leader["control"], source, vertical
    ):
        return False
    if vertical:
        return not status["level"]["evidence"]
    if role == POSITION and innovations.scatters(status):  # its noise is being estimated
        return False
    if role == HEADING and not heading.may_yield(leader, source):
        return False
    return status["disagrees"] and role != HEIGHT


@kernel
def _is_alone(leader: Hypothesis, source: int) -> bool:
    """Whether no other sensor keeps the exclusion filter from drifting off."""
    estimator, control = leader["estimator"], leader["control"]
    role = control["statuses"][source]["role"]
    for other in (POSITION, VELOCITY, BODY_VELOCITY):
        if held(estimator, control, other, faults.PERSISTENT_S):
            return bool(role == POSITION)
    return bool(role != HEADING)


@kernel
def _believe(hypothesis: Hypothesis, source: int, event: Event, suddenness: float) -> None:
    status = hypothesis["control"]["statuses"][source]
    if status["role"] == HEADING:
        faults.clear(status["level"])
        hypothesis["memory"]["adopts"] = source + 1
        return
    for role in (VELOCITY, BODY_VELOCITY, REST):
        resets.suspect(hypothesis, role, suddenness)
    if PARTNERS[source] != source:
        faults.clear(hypothesis["control"]["statuses"][PARTNERS[source]]["level"])
    if status["role"] == POSITION:
        position.believe(hypothesis, source, event)
        return
    resets.unprove_positions(hypothesis["control"])
    if FRAMED[source]:
        relative.believe(hypothesis, source, event)
    else:
        velocity.believe(hypothesis, source, event)


@kernel
def consider(
    bank: Bank, hypotheses: Records[Hypothesis], words: Array, source: int, event: Event
) -> None:
    """After a measurement: spawn an inclusion filter, unless one about as likely is running."""
    leader = hypotheses[0]
    for vertical in (False, True):
        channel = channel_of(leader, source, vertical)
        if not channel["faulty"]:
            continue
        if channel["evidence"] < ONSET and channel["agreed_ns"] == leader["estimator"]["stamp_ns"]:
            # The fault seems to be over, but the filter is unsure. A copy waits for more evidence.
            copy = hypotheses[spawn(bank, hypotheses, words, 0, SWITCH)]
            channel_of(copy, source, vertical)["evidence"] = 2.0 * ONSET
        if not _is_due(leader, source, vertical):
            continue
        if FOLLOWERS[source] >= 0 and not vertical:
            follower = channel_of(leader, FOLLOWERS[source], False)
            channel["suddenness"] = max(channel["suddenness"], follower["suddenness"])
        cost, running = SUDDEN_FILTER * channel["suddenness"], False
        alone = _is_alone(leader, source)
        if alone:
            # Nothing else can put the solution right, so what has told against it is forgiven.
            cost = max(cost - channel["paid"], -SWITCH - 0.1)
        for i in range(1, bank["count"]):
            included = not channel_of(hypotheses[i], source, vertical)["faulty"]
            weight = hypotheses[i]["memory"]["weight"]
            agrees = not channel_of(hypotheses[i], source, vertical)["evidence"]
            if is_carried(hypotheses[i]["estimator"]) != is_carried(leader["estimator"]):
                continue
            if alone and agrees and weight["reset_to"] == source + 1 and not weight["stepped_ns"]:
                weight["cost"] -= max(behind(hypotheses, i) - cost, 0.0)
            running = running or (included and behind(hypotheses, i) < cost + 2.0 * SWITCH)
        if running:
            continue
        channel["attempts"] += 1
        at = spawn(bank, hypotheses, words, 0, cost)
        copy, role = hypotheses[at], leader["control"]["statuses"][source]["role"]
        if vertical:
            position.believe_vertical(copy, source)
        else:
            _believe(copy, source, event, channel["suddenness"] / channel["attempts"])
            copy["memory"]["weight"]["reset_to"] = source + 1
            if role == POSITION and not copy["memory"]["adopts"]:  # else it gives the heading too
                disproves = bank["searching"] or _blames_heading(leader, channel)
                copy["memory"]["weight"]["disproves"] = disproves
        if role in (POSITION, VELOCITY) or FRAMED[source] or vertical:  # wheels slip more often
            _try_bias_step(bank, hypotheses, words, at)
        if not vertical and _may_be_carried(bank, hypotheses, source):
            # The IMU feels the ground set off, so that explains no position that leaps from it.
            unfelt = ONSET * channel["suddenness"] if role != BODY_VELOCITY else 0.0
            copy = hypotheses[spawn(bank, hypotheses, words, 0, cost + CARRIED + unfelt)]
            ground.set_moving(copy)
            _believe(copy, source, event, 1.0)
            copy["memory"]["weight"]["reset_to"] = source + 1


@kernel
def _may_be_carried(bank: Bank, hypotheses: Records[Hypothesis], source: int) -> bool:
    """Whether positions have left a vehicle that seemed parked, or its IMU has left its wheels."""
    estimator, control = hypotheses[0]["estimator"], hypotheses[0]["control"]
    role = control["statuses"][source]["role"]
    if bank["searching"] or FRAMED[source] or role == HEADING or not control["rolls"]:
        return False
    memory = hypotheses[0]["memory"]
    askew_all_along = memory["misfit"] and memory["axes"]["askew"]
    if memory["axes"]["fault"] or askew_all_along or misfit(hypotheses[0]):
        return False  # moving ground would explain a wrong mounting away
    for i in range(bank["count"]):
        if is_carried(hypotheses[i]["estimator"]):
            return False
    if role == BODY_VELOCITY:  # only positions can tell how the ground moves
        parked = control["body_speed_mps"] == 0.0 and control["position"] == TRACKED
    else:
        parked = control["motion"] == AT_REST or gains.is_tied(estimator, control)
    return parked and norm(ground_velocity(estimator)) < _PARKED_MPS


@kernel
def _blames_heading(leader: Hypothesis, channel: Channel) -> bool:
    """A reset to a position that has to be repeated under way shows that the heading is wrong."""
    travelling = norm(mechanization.get_ecef(leader["estimator"]["strapdown"])[1]) > _TRAVELLING_MPS
    return travelling and (channel["attempts"] > 1 or faults.recurs(channel))


@kernel
def _try_bias_step(bank: Bank, hypotheses: Records[Hypothesis], words: Array, parent: int) -> None:
    """Spawn a copy in which the IMU is what went wrong, unless one is running."""
    control = hypotheses[parent]["control"]
    if bank["searching"] or bank["count"] == SIZE or control["heading_source"] == FROM_GYROCOMPASS:
        return
    if hypotheses[0]["control"]["motion"] == AT_REST or control["position"] == LOST:
        # The biases are being measured directly, or nothing could tell.
        return
    # A step needs a sound stretch before it. Else it would explain a wrong heading or delay away.
    estimator = hypotheses[0]["estimator"]
    sound_s = seconds_since(estimator, max(control["sought_ns"], estimator["began_ns"]))
    if control["position"] == ACQUIRING or sound_s < TRIAL_S:
        return
    believed = ~exclusions(hypotheses[parent])
    for i in range(bank["count"]):  # one that excludes a source cannot learn the step from it
        if is_on_trial(hypotheses[i]) and not exclusions(hypotheses[i]) & believed:
            return
    reset_to = hypotheses[parent]["memory"]["weight"]["reset_to"]
    copy = hypotheses[spawn(bank, hypotheses, words, parent, BIAS_STEP)]
    resets.step_biases(copy["estimator"])
    copy["memory"]["weight"]["reset_to"] = reset_to
    copy["memory"]["weight"]["stepped_ns"] = copy["estimator"]["stamp_ns"]


@kernel
def review(bank: Bank, hypotheses: Records[Hypothesis], words: Array) -> None:
    """Once an epoch. The biases may step by too little to take any source beyond its gate."""
    if hypotheses[0]["memory"]["imu_noise"]["nis"] > _STEPPED_NIS:
        _try_bias_step(bank, hypotheses, words, 0)

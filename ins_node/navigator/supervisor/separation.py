"""What the open questions add to the published variance, so that it covers both answers."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node.aids.contract import Inflation
from ins_node.aids.control_status import (
    FROM_USER,
    HEADING,
    HEIGHT,
    POSITION,
    SENSOR,
    in_use,
)
from ins_node.filter.estimator import (
    horizontal_sigma,
    local_axes,
    variance_along,
)
from ins_node.geometry.vector import (
    conjugate,
    dot,
    multiply,
    norm,
    sub,
)
from ins_node.inertial import mechanization, states
from ins_node.navigator.hooks import HEADINGS, KINDS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import axes_check, verdicts
from ins_node.navigator.supervisor.bank import DISPUTE, Bank

_SHARE = 0.1  # of a squared disagreement: the other answer is then within 3.2 sigmas
# With the IMU's axes in doubt, the heading could be any, and turns feign this much tilt.
_ANY_HEADING_RAD2, _CONTRADICTED_TILT_RAD2 = math.pi**2 / 3.0, math.radians(3.0) ** 2


@kernel
def add(bank: Bank, hypotheses: Records[Hypothesis], inflation: Inflation) -> float:
    """Returns the sigma to add to the velocity's."""
    estimator, position_m2 = hypotheses[0]["estimator"], inflation["position_ned_m2"]
    if hypotheses[0]["supervisor"]["axes"]["fault"] != axes_check.SOUND:
        inflation["heading_rad2"] += _ANY_HEADING_RAD2
        inflation["tilt_rad2"] += _CONTRADICTED_TILT_RAD2
    # A tilt that was corrected by far more than the filter thought possible may be acceleration.
    inflation["tilt_rad2"] += _SHARE * hypotheses[0]["supervisor"]["imu_noise"]["tilt_excess_rad2"]
    check, down = hypotheses[0]["supervisor"]["axes"], local_axes(estimator)[2]
    if check["askew"]:  # it may face the way it goes after all
        inflation["heading_rad2"] += (
            _SHARE * math.atan2(check["travel"][1], check["travel"][0]) ** 2
        )
    unsure = hypotheses[0]["supervisor"]["imu_noise"]["inflation"]
    if unsure > 0.01:
        inflation["heading_rad2"] += unsure * variance_along(estimator, states.ATTITUDE, down)
        inflation["tilt_rad2"] += unsure * 0.5 * horizontal_sigma(estimator, states.ATTITUDE) ** 2
    for source in in_use(hypotheses[0]["control"]):
        status = hypotheses[0]["control"]["statuses"][source]
        level, vertical = status["level"], status["vertical"]
        if status["role"] == HEIGHT and KINDS[source] == SENSOR and level["odds_s"]:
            position_m2[2] += _SHARE * level["innovation_size"] ** 2
        if status["role"] == POSITION:
            position_m2[2] += (
                _SHARE * vertical["innovation_size"] ** 2 if vertical["odds_s"] else 0.0
            )
            for i in range(
                2 if (level["odds_s"] and bank["question"] != DISPUTE) or check["fault"] else 0
            ):
                position_m2[i] += _SHARE * status["innovation"][i] ** 2
        yields = hypotheses[0]["control"]["heading_source"] in (HEADINGS[source], FROM_USER)
        if status["role"] == HEADING and yields and level["odds_s"] >= verdicts.PERSISTENT_S:
            inflation["heading_rad2"] += _SHARE * level["innovation_size"] ** 2
    if bank["question"] != DISPUTE:
        return 0.0
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    other_r_e, other_v_e, other_q_ep = mechanization.get_ecef(
        hypotheses[1]["estimator"]["strapdown"]
    )
    _, x, y, z = multiply(other_q_ep, conjugate(q_ep))
    for i, axis_e in enumerate(local_axes(estimator)):
        position_m2[i] += bank["share"] * dot(sub(other_r_e, r_e), axis_e) ** 2
        turn_rad2 = bank["share"] * (2.0 * dot((x, y, z), axis_e)) ** 2
        if i < 2:
            inflation["tilt_rad2"] += turn_rad2
        else:
            inflation["heading_rad2"] += turn_rad2
    return math.sqrt(bank["share"]) * norm(sub(other_v_e, v_e))

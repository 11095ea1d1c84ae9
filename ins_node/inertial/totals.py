"""What alignment keeps of the IMU's samples: running integrals, which need no attitude."""

from __future__ import annotations

from typing import Annotated, TypedDict

from ins_node._compiled import entry
from ins_node._records import Floats3, Floats4, Records, dtype_of, new_records
from ins_node._types import Array
from ins_node.geometry.vector import (
    IDENTITY,
    add,
    add_scaled,
    dot,
    multiply,
    normalized,
    quat,
    rotate,
    store,
    store_quat,
    vec,
)
from ins_node.inertial import increments
from ins_node.intake.samples import Sample


class Totals(TypedDict):
    """Integrals since the first sample. i is the sensor's frame then, kept by the gyros."""

    stamp_ns: int
    count: int
    q_ip: Floats4
    velocity_i: Floats3
    travel_i: Floats3  # the integral of that over the latest bin alone, which keeps its digits
    angle_p: Floats3
    velocity_p: Floats3
    rate_squared: float
    force_squared: float
    blind_s: float  # in gaps
    vibration: Annotated[Array, 2]  # of a gyro and an accelerometer: the variance of its scatter


TOTALS = dtype_of(Totals)


def new_totals() -> Records[Totals]:
    totals = new_records(Totals)
    store_quat(totals[0]["q_ip"], IDENTITY)
    return totals


@entry
def accumulate(
    totals: Records[Totals], histories: Records[increments.History], samples: Records[Sample]
) -> None:
    total, history = totals[0], histories[0]
    for k in range(len(samples)):
        sample = samples[k]
        rate, force = vec(sample["gyro"]), vec(sample["accel"])
        if total["count"] == 0:
            increments.begin(history, rate, force)
        else:
            dt_s = float(sample["stamp_ns"] - total["stamp_ns"]) * 1e-9
            turn, velocity, displacement = increments.increment(history, rate, force, dt_s)
            q_ip, velocity_i = quat(total["q_ip"]), vec(total["velocity_i"])
            step_i = add_scaled(rotate(q_ip, displacement), velocity_i, dt_s)
            store(total["travel_i"], add(vec(total["travel_i"]), step_i))
            store(total["velocity_i"], add(velocity_i, rotate(q_ip, velocity)))
            store_quat(total["q_ip"], normalized(multiply(q_ip, turn)))
            store(total["angle_p"], add_scaled(vec(total["angle_p"]), rate, dt_s))
            store(total["velocity_p"], add_scaled(vec(total["velocity_p"]), force, dt_s))
            total["rate_squared"] += dot(rate, rate) * dt_s
            total["force_squared"] += dot(force, force) * dt_s
            total["blind_s"] += dt_s if sample["invented"] else 0.0
            readings = history["readings"]
            for i in range(6 if history["count"] >= 3 else 0):  # as in `propagation`
                bend = readings[0, i] - 2.0 * readings[1, i] + readings[2, i]
                total["vibration"][i // 3] += bend * bend * (dt_s / 18.0)
        total["stamp_ns"] = sample["stamp_ns"]
        total["count"] += 1

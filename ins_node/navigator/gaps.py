"""Whether the aids can carry the solution through a long silence of the IMU."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import BODY_VELOCITY, EPOCH_NS, FROM_GYROCOMPASS, POSITION
from ins_node.config.parameters import Config
from ins_node.fusion.hooks import ROLES
from ins_node.intake.samples import SAMPLE
from ins_node.navigator.engine import Engine
from ins_node.navigator.timeline import Timeline

SMOOTH_NS = 500_000_000  # a shorter gap is interpolated
LONGEST_NS = 60_000_000_000  # by then the tilt and the biases are better found afresh


def long_bridges(samples: Array, last_ns: int | None) -> list[int]:
    """The places of the invented samples that span more than a vehicle does smoothly."""
    stamps_ns = samples["stamp_ns"]
    return [
        at
        for at in np.flatnonzero(samples["invented"]).tolist()
        if (before_ns := stamps_ns[at - 1] if at else last_ns) is not None
        and stamps_ns[at] - before_ns > SMOOTH_NS
    ]


def carrying_stamps(events: Timeline, after_ns: int, until_ns: int) -> Array:
    """Of the measurements that can stand in for the IMU."""
    aids = events.between(after_ns, until_ns)
    return aids["stamp_ns"][np.isin(np.take(ROLES, aids["source"]), (POSITION, BODY_VELOCITY))]


def blind_samples(engine: Engine, events: Timeline, until_ns: int, config: Config) -> Array:
    """One for each epoch of the silence, or none where the aids cannot carry it.

    A gyro that has found north finds it again far better than the aids would carry it.
    """
    from_ns = int(engine.leader["estimator"]["stamp_ns"])
    stamps_ns = carrying_stamps(events, from_ns, until_ns)
    unaided_ns = np.diff([from_ns, *stamps_ns, until_ns]).max()
    carried = (
        len(stamps_ns) > 0 and config.aiding.enabled and unaided_ns <= config.imu.max_gap * 1e9
    )
    carried = carried and engine.latest["heading_source"] != FROM_GYROCOMPASS
    if not carried or until_ns - from_ns > LONGEST_NS:
        return np.zeros(0, SAMPLE)
    samples = np.repeat(engine.last_sample, (until_ns - from_ns - 1) // EPOCH_NS)
    samples["stamp_ns"] += EPOCH_NS * np.arange(1, len(samples) + 1)
    samples["blind"] = True
    return samples

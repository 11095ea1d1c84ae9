"""Every measurement that an aid receives is counted once."""

import dataclasses

import numpy as np
import pytest

from ins_node.config.parameters import Config
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import GnssFix, GnssVelocity, WheelSpeed
from ins_node.navigator.core import Navigator
from ins_node.simulator import Simulator


def navigate(measurements, parameters):
    """The aids' records, and the stamps of the solutions."""
    navigator = Navigator(Config.from_parameters({"imu.grade": "industrial"} | parameters))
    rows = [*map(navigator.add, measurements), navigator.flush()]
    return navigator.status.aids, np.concatenate([each["stamp_ns"] for each in rows])


def stamps(measurements, kind):
    return np.array([one.stamp_ns for one in measurements if isinstance(one, kind)])


def outside(stamps_ns, solved_ns):
    return np.count_nonzero((stamps_ns <= solved_ns[0]) | (stamps_ns > solved_ns[-1]))


def test_thinned_invalid_early_and_late(simulated):
    run = simulated(duration_s=14, wheel_rate_hz=50, block=50)
    last = [one for one in run if isinstance(one, GnssFix)][-1]
    run[run.index(last)] = dataclasses.replace(last, latitude_deg=float("nan"))
    run += [dataclasses.replace(last, stamp_ns=last.stamp_ns + s * 10**9) for s in (5, 6)]
    aids, solved_ns = navigate(run, {"vehicle": "wheeled"})
    fixes, wheels = aids["gnss_position"], aids["wheel_speed"]
    assert (fixes.ignored, fixes.thinned, fixes.uninformative) == (1, 0, 0)
    assert fixes.outside == outside(stamps(run, GnssFix), solved_ns) > 2
    speeds_ns = stamps(run, WheelSpeed)
    kept_ns = speeds_ns[np.unique(speeds_ns // 35_000_000, return_index=True)[1]]
    assert wheels.thinned == len(speeds_ns) - len(kept_ns) > 0
    assert wheels.outside == outside(kept_ns, solved_ns)


def test_a_velocity_says_nothing_without_a_position(simulated):
    (block,) = simulated("rest", duration_s=8, gnss_rate_hz=0)
    late = [GnssVelocity(int(stamp_ns), (0.0, 0.0, 0.0)) for stamp_ns in block.stamp_ns[-50::10]]
    aid = navigate([*late, block], {})[0]["gnss_velocity"]
    assert (aid.received, aid.uninformative, aid.used, aid.outside) == (5, 5, 0, 0)


@pytest.mark.long
def test_a_fix_that_is_rejected_and_then_given_in_to_counts_once(simulated):
    run = simulated(duration_s=90, block=50)
    leap_ns = stamps(run, GnssFix)[40]
    run = [
        dataclasses.replace(one, latitude_deg=one.latitude_deg + 1e-3)
        if isinstance(one, GnssFix) and one.stamp_ns > leap_ns
        else one
        for one in run
    ]
    aids, solved_ns = navigate(run, {})
    fixes = aids["gnss_position"]
    assert fixes.rejected and fixes.resets
    assert fixes.outside == outside(stamps(run, GnssFix), solved_ns)


@pytest.mark.long
def test_what_a_new_engine_catches_up_on_counts_once():
    settings = {"duration_s": 150, "rate_hz": 10, "gnss_rate_hz": 1, "wheel_rate_hz": 0}
    chunks = Simulator("moored", GRADES["navigation"], **settings).chunks(10)
    run = [one for chunk in chunks for one in (*chunk.fixes, chunk.imu)]
    parameters = {"imu.grade": "navigation", "vehicle": "marine", "alignment.publish_early": True}
    aids, solved_ns = navigate(run, parameters)
    assert aids["gnss_position"].outside == outside(stamps(run, GnssFix), solved_ns)

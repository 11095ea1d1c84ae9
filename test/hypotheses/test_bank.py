"""The bank's rules: scoring, taking the lead, pruning, merging and the mixture."""

import math

import numpy as np
import pytest
from driving import PLACE, run, simulated

from ins_node._records import new_records
from ins_node.aids.contract import Inflation
from ins_node.aids.control_status import in_use
from ins_node.filter import relocation
from ins_node.filter.estimator import horizontal_sigma, local_axes
from ins_node.fusion import faults
from ins_node.fusion.fault_priors import ONSET, SWITCH
from ins_node.geometry.vector import add_scaled
from ins_node.hypotheses import bank as rules
from ins_node.hypotheses import mixture
from ins_node.inertial import mechanization, states


class Running:
    """The bank of a sound run, to which hypotheses can be added by hand."""

    def __init__(self):
        trip = simulated("drive", "consumer", 50)
        engine = run([*trip.fixes, trip.imu], PLACE)[0]._stage
        self.all = engine._banks[0], engine._hypotheses, engine._words[0]
        self.bank, self.hypotheses, _ = self.all
        self.source = min(in_use(engine.leader["control"]))

    def spawn(self, cost, north_m=0.0, faulty=False):
        at = rules.spawn(*self.all, 0, cost)
        estimator = self.hypotheses[at]["estimator"]
        r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
        r_e = add_scaled(r_e, local_axes(estimator)[0], north_m)
        mechanization.set_ecef(estimator["strapdown"], r_e, v_e, q_ep)
        if faulty:
            faults.declare(self.channel(at))
        return at

    def channel(self, at):
        return rules.channel_of(self.hypotheses[at], self.source, False)

    def scores(self, *costs):
        """Each is its cost and that as a fault, or None. Returns how far behind each falls."""
        for at, pair in enumerate(costs):
            self.channel(at)["scored"] = pair is not None
            self.channel(at)["cost"], self.channel(at)["cost_if_faulty"] = pair or (0, 0)
        rules.score(self.bank, self.hypotheses, self.source)
        return [rules.behind(self.hypotheses, at) for at in range(len(costs))]


@pytest.fixture
def running():
    return Running()


def test_a_sound_run_carries_one_hypothesis(running):
    assert running.bank["count"] == 1


def test_likelihood_decides_between_hypotheses_with_the_same_exclusions(running):
    running.spawn(0)
    assert running.scores((1, 1), (3, 3)) == pytest.approx([0, 2])


def test_hypotheses_that_fit_better_in_turn_lose_nothing_to_one_that_stands_alone(running):
    running.spawn(3)
    running.spawn(1, faulty=True)
    running.scores((1, 1), (2, 2), None)
    assert running.scores((2, 2), (1, 1), None) == pytest.approx([0, 3, 1])


def test_leaving_a_measurement_out_neither_gains_nor_loses_against_a_good_fit(running):
    running.spawn(0, faulty=True)
    assert running.scores((-5, -5), None) == pytest.approx([0, 0])
    assert running.scores((9, 5), None) == pytest.approx([0, -4])  # but it gains on an outlier


@pytest.mark.parametrize(("cost", "leads"), [(-0.9 * SWITCH, False), (-1.1 * SWITCH, True)])
def test_the_lead_changes_only_at_clear_odds(running, cost, leads):
    running.spawn(cost, faulty=True)
    rules.prune(*running.all)
    assert (running.bank["count"], running.channel(0)["faulty"]) == (2, leads)


@pytest.mark.parametrize(("cost", "count"), [(0.9 * ONSET, 2), (1.1 * ONSET, 1), (math.nan, 1)])
def test_the_hopeless_are_dropped(running, cost, count):
    running.spawn(cost, faulty=True)
    rules.prune(*running.all)
    assert running.bank["count"] == count


def test_a_merge_keeps_the_variance_of_the_mixture(running):
    leader, more = running.hypotheses[0]["estimator"], new_records(Inflation)[0]
    before_m2 = horizontal_sigma(leader, states.POSITION) ** 2
    running.spawn(math.log(3), north_m=10)
    mixture.add(running.bank, running.hypotheses, more)
    assert more["position_ned_m2"] == pytest.approx([25, 0, 0], abs=0.1)  # a quarter of 10^2
    rules.prune(*running.all)
    assert running.bank["count"] == 1
    assert horizontal_sigma(leader, states.POSITION) ** 2 - before_m2 == pytest.approx(25, abs=0.1)


def test_other_headings_are_kept_apart_in_a_search(running):
    running.bank["searching"] = True
    for turn_deg in (2, 45, 47, 90):
        relocation.turn(running.hypotheses[running.spawn(1)]["estimator"], math.radians(turn_deg))
    rules.prune(*running.all)
    leader, others = running.hypotheses[0], running.hypotheses[1 : running.bank["count"]]
    apart_rad = [rules.apart_rad(other["estimator"], leader["estimator"]) for other in others]
    assert np.degrees(apart_rad) == pytest.approx([45, 90])


def test_a_full_bank_gives_up_its_least_likely(running):
    costs = [1, 2, 6, 3, 1, 1, 1, 1, 1]
    assert [running.spawn(cost) for cost in costs][-1] == rules.SIZE - 1
    assert (running.spawn(4), running.bank["count"]) == (1 + costs.index(6), rules.SIZE)

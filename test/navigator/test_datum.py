"""A datum fixes map, and says nothing of where the vehicle is."""

import numpy as np
import pytest
from driving import ORIGIN, both, horizontal_error, run, seconds
from pyproj import Geod
from restarting import WHEELED, drive, part
from scipy.spatial.transform import Rotation
from sensing import Senses, wxyz

from ins_node import Config, InsError
from ins_node.measurements import StaticTransform

AT_THE_START = dict(zip(("datum.latitude", "datum.longitude", "datum.altitude"), ORIGIN))
WEST = AT_THE_START | {"datum.longitude": Geod(ellps="WGS84").fwd(8, 47, 270, 30)[0]}


def under_a_roof(trip, until_s):
    return [*(fix for fix in trip.fixes if seconds(fix) >= until_s), *trip.speeds]


@pytest.mark.parametrize("first_fix_s", [0, 6, 14])
def test_it_claims_no_place_until_a_fix_and_map_never_moves(first_fix_s):
    trip = drive()
    navigator, rows = run(part(trip, 0, 25, under_a_roof(trip, first_fix_s)), WHEELED | WEST)
    waiting = seconds(rows) < first_fix_s
    assert (rows["position_known"] != waiting).all()
    assert (rows["sigma_position_ned_m"][waiting] > 100).all()
    assert np.ptp(rows["odom_position"][seconds(rows) < 8], axis=0).max() < 0.02
    assert rows["odom_position"][0] == pytest.approx([0, 0, 0], abs=1e-6)
    true_ned = Senses(trip).true_ned[round(25 * seconds(rows)[-1])] + [0, 30, 0]
    assert rows["position_ned_m"][-1] == pytest.approx(true_ned, abs=0.15)
    assert not {"position_lost", "map_moved"} & navigator.notices.keys()


def test_meanwhile_it_says_what_it_waits_for_even_after_aligning_again():
    trip = drive()
    navigator, _ = run(part(trip, 0, 4, []), WHEELED | WEST)
    navigator.realign()
    navigator.add(part(trip, 4, 8, [])[0])
    assert (navigator.status.level, navigator.status.state) == ("warn", "navigating")
    assert "first position" in navigator.status.message
    assert "back_to_origin" not in navigator.notices


def test_smoothing_places_the_time_before_the_first_fix():
    trip = drive()
    rows = both(part(trip, 0, 30, under_a_roof(trip, 14)), WHEELED | WEST)[1]
    assert horizontal_error(rows, trip.truth).max() < 0.5 and rows["position_known"].all()


def test_initial_is_then_only_the_start():
    start = dict(zip(("initial.latitude", "initial.longitude", "initial.altitude"), ORIGIN))
    rows = run(part(drive(), 0, 4, []), WEST | start)[1]
    assert rows["position_ned_m"][-1] == pytest.approx([0, 30, 0], abs=0.02)
    assert rows["position_known"].all()


@pytest.mark.parametrize("half", [{"datum.latitude": 47}, {"datum.altitude": 400}])
def test_half_a_datum_is_refused(half):
    with pytest.raises(InsError, match=r"datum\.longitude"):
        Config.from_parameters(half)


def slam_then_fixes(known_by):
    trip, turn = drive(), Rotation.from_euler("z", 70, degrees=True)
    senses, parameters, edges = Senses(trip), WHEELED | AT_THE_START, []
    if known_by == "parameter":
        poses, parameters = senses.poses(*senses.seen_from()), parameters | {"poses.frame": "map"}
    else:
        poses = senses.poses(*senses.seen_from(turn, (18, 0, 0)), parent_frame_id="slam")
        edges = [StaticTransform("map", "slam", (18, 0, 0), wxyz(turn))] * (known_by == "tf")
    aids = [*poses, *under_a_roof(trip, 20)]
    return senses, *run([*edges, *part(trip, 0, 30, aids)], parameters)


@pytest.mark.parametrize("known_by", ["parameter", "tf"])
def test_poses_in_a_known_frame_do_not_jump_at_the_first_fix(known_by):
    senses, navigator, rows = slam_then_fixes(known_by)
    level_m, _, turn_deg = senses.errors(rows, from_s=4)
    assert level_m.max() < 0.15 and abs(np.diff(level_m)).max() < 0.08 and turn_deg.max() < 1
    assert navigator.status.aids["gnss_position"].resets == 0
    assert "map_moved" not in navigator.notices


def test_poses_in_an_unknown_frame_make_stored_goals_void():
    assert "void" in slam_then_fixes(None)[1].notices["map_moved"].message


def test_so_does_time_that_steps_back_unless_there_is_a_datum():
    twice = part(drive(), 0, 5, []) * 2
    assert "void" in run(twice)[0].notices["map_moved"].message
    assert "map_moved" not in run(twice, WEST)[0].notices

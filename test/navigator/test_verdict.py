"""Faults are named with their cure, sound runs are silent, and every outlet says the same."""

import html
import json
import re

import pytest
from driving import mounted
from faults import BLIND, WHEELED, Outcome, drive, during, moved
from scipy.spatial.transform import Rotation

pytestmark = pytest.mark.long


def turned(imu, yaw_deg):
    return mounted(imu, Rotation.from_euler("z", yaw_deg, degrees=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("aids", ["fixes", "speeds", "fixes speeds"])
def test_a_sound_run_is_silent_and_sure(aids, seed):
    trip = drive(120, seed=seed)
    given = [aid for name in aids.split() for aid in getattr(trip, name)]
    out = Outcome(trip, given, WHEELED if "fixes" in aids else BLIND)
    assert (out.status.level, out.status.faults, out.said) == ("ok", {}, {})
    assert not [name for name in out.status.estimates if re.search("sigma|jitter", name)]
    out.assert_honest(5)
    assert out.sigma("position") < (1.5 if "fixes" in aids else 50)
    assert out.sigma("heading") < 3


@pytest.mark.parametrize("yaw_deg", [90, -90, 180])
def test_a_wrong_mounting_is_named_with_the_value_that_mends_it(yaw_deg):
    trip = drive()
    imu, aids = turned(trip.imu, yaw_deg), trip.fixes + trip.speeds
    status = Outcome(trip, aids, WHEELED, imu).status
    assert status.level == "error"
    advised = json.loads(re.search(r"imu.mount_rpy (?:to )?(\[.*?\])", status.message)[1])
    mended = Outcome(trip, aids, WHEELED | {"imu.mount_rpy": advised}, imu)
    assert mended.worst("heading", 40) < 2
    assert (mended.status.level, mended.said) == ("ok", {})


@pytest.mark.parametrize(
    ("yaw_deg", "jump_m", "level", "style"),
    [(0, 0, "ok", "good"), (0, 60, "warn", "caution"), (90, 0, "error", "bad")],
)
def test_the_summary_and_the_report_repeat_the_status(replayed, yaw_deg, jump_m, level, style):
    trip = drive(70)
    imu = turned(trip.imu, yaw_deg)
    aids = during(trip.fixes, 62, 71, lambda fix: moved(fix, north_m=jump_m)) + trip.speeds
    status = Outcome(trip, aids, WHEELED, imu).status
    folder, _ = replayed([*aids, imu], WHEELED | {"imu.grade": "consumer"})
    assert status.level == level
    verdict = json.loads((folder / "summary.json").read_text())["verdict"]
    message = status.message.replace("Navigating", "Finished")
    assert verdict == {"level": level, "message": message}
    page = (folder / "report.html").read_text(encoding="utf-8")
    first = re.search(r'class="finding (\w+)".*?<p>(.*?)</p>', page, re.S)
    assert (first[1], html.unescape(first[2])) == (style, message)


def test_the_summary_remembers_a_fault_that_is_over(replayed):
    trip = drive()
    fixes = during(trip.fixes, 65, 75, lambda fix: moved(fix, north_m=60))
    _, summary = replayed([*fixes, trip.imu], WHEELED | {"imu.grade": "consumer"}, report=False)
    assert (summary["verdict"]["level"], summary["end"]["level"]) == ("warn", "ok")
    assert "gnss_position disagreed" in summary["verdict"]["message"]

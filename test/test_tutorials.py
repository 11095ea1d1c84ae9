"""The tutorials' commands work, and show what the pages say. test/ros has the one for Nav2."""

import json
import os

import numpy as np
import pytest
from report_page import Page
from tutorials import follow

from tools import tutorial


@pytest.mark.long
def test_phone(tmp_path):
    follow("phone", tmp_path)
    page = Page(tmp_path / "track")
    assert "1 outage (1" in page.text and "as Sensor Logger" in page.text
    assert {"fixes", "outage"} <= set(page.labels("Track, m north"))
    assert (tmp_path / "track/trajectory.geojson").exists()


@pytest.mark.long
def test_north(tmp_path):
    follow("north", tmp_path)
    errors = json.loads((tmp_path / "north/compare.json").read_text())["errors"]
    assert abs(errors["heading"]["final"]) < 2 * 0.08
    assert errors["heading"]["within_3_sigma"] > 0.99
    assert "Finding north" in Page(tmp_path / "north").text


@pytest.mark.long
def test_camera(tmp_path, rosbags):
    pyproj = pytest.importorskip("pyproj")
    follow("camera", tmp_path)
    names = "camera.csv", "drive/truth.csv"
    poses, truth = (np.genfromtxt(tmp_path / name, delimiter=",", names=True) for name in names)
    lon, lat, heading = (
        np.interp(poses["time"], truth["time"], truth[name])
        for name in ("longitude", "latitude", "heading")
    )
    ahead = pyproj.Geod(ellps="WGS84").fwd(lon, lat, heading, np.full(3, 1.2))
    east, north = pyproj.Proj("EPSG:32632")(*ahead[:2])
    assert np.hypot(poses["easting"] - east, poses["northing"] - north).max() < 0.15


@pytest.mark.parametrize(
    ("command", "passes"),
    [
        ("echo 'Ended 10.4 m north of it'; echo Done", True),
        ("echo 'Ended 20.0 m north of it'; echo Done", False),
        ("echo 'Ended 10.0 m south of it'; echo Done", False),
        ("echo Done; echo 'Ended 10.0 m north of it'", False),
        ("echo 'Ended 10.0 m north of it'; false; echo Done", False),
    ],
)
def test_a_page_that_is_untrue_fails(tmp_path, command, passes):
    (page := tmp_path / "page.md").write_text(
        f"<!-- not run: why -->\n```sh\nfalse\n```\n\n```sh\n{command}\n```\n\n"
        "You see:\n\n```text\nEnded  10.0 m north ... it\nDone\n```\n"
    )
    if passes:
        tutorial.run(page, tmp_path, os.environ)
    else:
        with pytest.raises(AssertionError):
            tutorial.run(page, tmp_path, os.environ)

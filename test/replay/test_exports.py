"""--export tum and --export geojson, checked against trajectory.csv."""

import json

import numpy as np
import pytest
from transforms3d.quaternions import quat2mat

from ins_node.errors import InsError
from ins_node.formats.geojson_export import TOLERANCE_M
from ins_node.geometry import frames
from ins_node.geometry.arrays import to_ecef

EXPORTS = {"exports": ["tum", "geojson"], "report": False}


def trajectory(folder):
    return np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)


def features(folder):
    document = json.loads((folder / "trajectory.geojson").read_text())
    assert document.keys() == {"type", "features"}
    assert document["type"] == "FeatureCollection"
    return document["features"]


def lines(folder):
    geometries = [feature["geometry"] for feature in features(folder)]
    assert {geometry["type"] for geometry in geometries} == {"LineString"}
    return [np.array(geometry["coordinates"]) for geometry in geometries]


def given(latitude, longitude, heading):
    start = {"latitude": latitude, "longitude": longitude, "altitude": 0.0, "heading": heading}
    return {"initial": start, "imu.grade": "navigation", "alignment.method": "given"}


def test_tum_is_base_link_in_east_north_up(simulated, replayed):
    folder, _ = replayed(simulated(heading_deg=30), **EXPORTS)
    poses, rows = np.loadtxt(folder / "trajectory.tum", delimiter=" "), trajectory(folder)
    assert np.array_equal(poses[:, 0], rows["time"])
    enu_m = np.column_stack([rows["east"], rows["north"], -rows["down"]])
    assert np.allclose(poses[:, 1:4], enu_m, atol=2e-6, rtol=0)
    assert np.allclose(np.linalg.norm(poses[:, 4:], axis=1), 1, atol=1e-9, rtol=0)
    for pose, row in zip(poses[::200], rows[::200]):
        c_nb = frames.c_nb(*np.radians([row["roll"], row["pitch"], row["heading"]]))
        expected = frames.C_NED_ENU @ c_nb @ frames.C_FRD_FLU
        assert np.allclose(quat2mat(pose[[7, 4, 5, 6]]), expected, atol=1e-4)  # the Earth curves
    moved_m = poses[-2, 1:4] - poses[-4, 1:4]
    assert quat2mat(poses[-3, [7, 4, 5, 6]])[:, 0] @ moved_m > 0.99 * np.linalg.norm(moved_m)


def test_geojson_is_thin_and_stays_near_every_row_however_the_run_is_cut(simulated, replayed):
    settings = {"grade": None, "duration_s": 120, "gnss_rate_hz": 0, "heading_deg": 30}
    folder, other = (
        replayed(simulated(block=n, origin=(45, 10, 0), **settings), given(45, 10, 30), **EXPORTS)[
            0
        ]
        for n in (333, 10_000)
    )
    assert features(folder) == features(other)
    (line,), rows = lines(folder), trajectory(folder)
    assert len(line) < len(rows) / 20
    corners = to_ecef(line[:, 1], line[:, 0], line[:, 2])
    offsets = to_ecef(rows["latitude"], rows["longitude"], rows["altitude"])[:, None] - corners[:-1]
    chords = np.diff(corners, axis=0)
    along = np.clip((offsets * chords).sum(axis=2) / (chords**2).sum(axis=1), 0, 1)
    miss_m = np.linalg.norm(offsets - along[..., None] * chords, axis=2).min(axis=1)
    assert miss_m.max() < TOLERANCE_M + 0.002
    times = {"pass": 1, "start_time": rows["time"][0], "end_time": rows["time"][-1]}
    assert features(folder)[0]["properties"] == times


@pytest.mark.parametrize("side", [1, -1])
def test_geojson_is_cut_at_the_date_line(simulated, replayed, side):
    longitude, heading = side * 179.9995, side * 70 % 360
    run = simulated(grade=None, origin=(-17, longitude, 0), heading_deg=heading, gnss_rate_hz=0)
    before, after = lines(replayed(run, given(-17, longitude, heading), **EXPORTS)[0])
    assert (before[-1, 0], after[0, 0]) == (side * 180, -side * 180)
    assert np.array_equal(before[-1, 1:], after[0, 1:])
    assert before[-2, 1] < before[-1, 1] < after[1, 1]
    assert np.ptp(before[:, 0]) < 0.01 and np.ptp(after[:, 0]) < 0.01


def test_geojson_over_the_pole_stays_in_range(simulated, replayed):
    run = simulated("pole", None, origin=(89.999, 120, 0), heading_deg=0, gnss_rate_hz=0)
    pieces = lines(replayed(run, given(89.999, 120, 0), **EXPORTS)[0])
    assert pieces[-1][-1, 0] == pytest.approx(-60, abs=1)
    for line in pieces:
        assert (np.abs(line[:, :2]) <= [180, 90]).all()
        assert (np.abs(np.diff(line[:, 0])) <= 180).all()


def test_passes_and_gaps_are_not_joined(simulated, replayed):
    blocks = simulated("rest", duration_s=30, gnss_rate_hz=0, block=250)
    place = {"initial.latitude": 45.0, "initial.longitude": 10.0, "aiding.position_limit": 100.0}
    folder, summary = replayed([*blocks[:2], *blocks[3:], *blocks], place, **EXPORTS)
    assert [feature["properties"]["pass"] for feature in features(folder)] == [1, 1, 2]
    assert (folder / "trajectory.tum").read_text().count("# time steps back\n") == 1
    assert any("trajectory.tum" in warning for warning in summary["warnings"])


def test_geojson_ends_where_the_position_is_lost(simulated, replayed):
    run = simulated(grade="consumer", gnss_rate_hz=0)
    start = {"latitude": 45.0, "longitude": 10.0, "heading": 0.0}
    folder, summary = replayed(run, {"imu.grade": "consumer", "initial": start}, **EXPORTS)
    assert not summary["end"]["position_known"]
    assert features(folder)[-1]["properties"]["end_time"] < summary["end"]["time"] - 10


def test_with_no_place_on_earth_there_is_a_warning_and_no_geojson(simulated, replayed):
    folder, _ = replayed(simulated("rest", duration_s=8, gnss_rate_hz=0), **EXPORTS)
    names = {path.name for path in folder.iterdir()}
    assert names == {"trajectory.csv", "trajectory.tum", "learnt.yaml", "summary.json"}
    warnings = json.loads((folder / "summary.json").read_text())["warnings"]
    assert any("trajectory.geojson was not written" in warning for warning in warnings)


def test_an_unknown_export_is_refused(replayed):
    with pytest.raises(InsError, match="no export 'kml'"):
        replayed([], exports=["kml"])

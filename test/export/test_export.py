"""`ins export`, of tracks that are known in closed form, read back by other libraries."""

import csv
import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_node.cli import main
from ins_node.formats import geoid, trajectory_csv

pyproj = pytest.importorskip("pyproj")

START_S, ORIGIN = 1_700_000_000, (48.0, 11.5, 500.0)
LEVER, BORESIGHT = [1.2, -0.4, 0.9], [2.0, 15.0, -90.0]
CAMERA = ["--lever-arm", *LEVER, "--mount-rpy", *BORESIGHT]
SIGMAS = [0.02, 0.02, 0.05, 0.1, 0.1, 1.0]
NAMES = ["=1+1", '<b>&"Zoë",</b>]]>', "plain"]
NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = Rotation.from_euler("x", 180, degrees=True)
TO_GEODETIC = pyproj.Transformer.from_pipeline(
    "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0={} +lon_0={} +h_0={} "
    "+step +inv +proj=cart +ellps=WGS84".format(*ORIGIN)
)


def true(t, lever=(0, 0, 0), boresight=(0, 0, 0)):
    """A rolling circle, through north: east-north-up, the attitude in that, and the place."""
    turn = 0.4 * t + 5.0
    enu = np.c_[-20 * np.cos(turn), 20 * np.sin(turn), 0.1 * t]
    q_nb = Rotation.from_euler("ZYX", np.c_[turn, 0.1 + 0 * t, 0.2 * np.sin(0.5 * t)])
    attitude = NED_TO_ENU * q_nb * FLU_TO_FRD
    enu = enu + attitude.apply(lever)
    lon, lat, height = TO_GEODETIC.transform(*enu.T)
    return enu, attitude * Rotation.from_euler("xyz", boresight, True), np.c_[lat, lon, height]


def angles_deg(attitude):
    return (NED_TO_ENU.inv() * attitude * FLU_TO_FRD).as_euler("ZYX", True)[:, ::-1]


def apart_deg(a, b):
    return np.abs((np.asarray(a) - b + 180) % 360 - 180).max()


def write_track(folder, t, placed=True, heave=False):
    enu, attitude, place = true(t)
    velocity = NED_TO_ENU.apply(true(t + 1e-4)[0] - true(t - 1e-4)[0]) / 2e-4
    place[:, :2] = place[:, :2] if placed else np.nan
    angles = angles_deg(attitude)
    angles[:, 2] %= 360
    table = np.c_[START_S + t, place, velocity, angles, NED_TO_ENU.apply(enu), [SIGMAS] * len(t)]
    names = ["time", *(name for each in trajectory_csv.FIELDS.values() for name in each)]
    if heave:
        table, names = np.c_[table, np.sin(t), 0.03 + 0 * t], [*names, "heave", "sigma_heave"]
    folder.mkdir(exist_ok=True)
    forms = ["%.4f"] + ["%.11f"] * (len(names) - 1)
    np.savetxt(folder / "trajectory.csv", table, forms, ",", header=",".join(names), comments="")
    return folder


@pytest.fixture
def result(tmp_path):
    """20 Hz, with a gap from 10 to 15 s."""
    t = np.arange(401) / 20
    return write_track(tmp_path / "R&D <1>", t[(t <= 10) | (t >= 15)])


def events(folder, times, names=()):
    with (folder / "at.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [["time", "name"][: 1 + bool(names)]]
        rows += [[f"{START_S + t:.6f}", *names[i : i + 1]] for i, t in enumerate(times)]
        csv.writer(file).writerows(rows)
    return ["--at", folder / "at.csv"]


def export(result, name, *flags, code=0):
    to = result.parent / "out" / name
    assert main(["export", str(result), "--to", str(to), *map(str, flags)]) == code
    return to


def read(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def stacked(rows, *names):
    return np.column_stack([rows[name] for name in names])


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:32633", "EPSG:3035"])
def test_a_camera_between_the_rows_in_a_grid(result, crs):
    times = np.array([17.013, 3.2077, 0.0, 10.0, 3.2077, 20.0, 3.22])  # north is passed at 3.208
    rows = read(export(result, "a.csv", *CAMERA, *events(result, times), "--crs", crs))
    _, attitude, place = true(times, LEVER, BORESIGHT)
    to_grid = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    east, north = to_grid(place[:, 1], place[:, 0])
    assert rows["time"] == pytest.approx(START_S + times, abs=1e-6)
    found = stacked(rows, "easting", "northing", "altitude")
    assert found == pytest.approx(np.c_[east, north, place[:, 2]], abs=3e-4)
    expected = angles_deg(attitude)
    expected[:, 2] -= pyproj.Proj(crs).get_factors(place[:, 1], place[:, 0]).meridian_convergence
    assert apart_deg(stacked(rows, "roll", "pitch", "heading"), expected) < 0.005
    q = Rotation.from_quat(stacked(rows, "qx", "qy", "qz", "qw"))
    assert apart_deg(angles_deg(q), expected) < 0.005


def test_the_sigmas_of_a_frame_are_those_of_random_errors(result):
    lever, time = [5.0, 0.0, 3.0], np.array([7.0])
    flags = "--lever-arm", *lever, "--mount-rpy", *BORESIGHT, *events(result, time)
    rows, (_, attitude, _) = read(export(result, "a.csv", *flags)), true(time)
    errors = np.random.default_rng(1).normal(0, SIGMAS, (20000, 6))
    q_nb = Rotation.from_euler("ZYX", (angles_deg(attitude) + errors[:, 3:])[:, ::-1], True)
    shaken = NED_TO_ENU * q_nb * FLU_TO_FRD
    places = errors[:, :3] + NED_TO_ENU.apply(shaken.apply(lever))
    angles = angles_deg(shaken * Rotation.from_euler("xyz", BORESIGHT, True))
    found = stacked(rows, *trajectory_csv.SIGMA_POSITION, *trajectory_csv.SIGMA_ANGLES)[0]
    assert found == pytest.approx(np.c_[places, angles].std(axis=0), rel=0.03)


@pytest.mark.parametrize("time", [-0.001, 10.01, 14.99, 20.001])
def test_a_time_without_a_pose_is_refused_or_marked(result, capsys, time):
    flags = events(result, [1.0, time])
    to = export(result, "a.csv", *flags, code=1)
    assert "1 of the 2 times lie in a gap or outside" in capsys.readouterr().err
    assert list(to.parent.iterdir()) == []
    rows = read(export(result, "a.csv", *flags, "--allow-missing"))
    assert np.isfinite(rows[0].tolist()).all() and np.isnan(rows[1].tolist()[1:]).all()
    assert np.loadtxt(export(result, "a.tum", *flags, "--allow-missing")).shape == (8,)


def test_a_long_track_is_whole_at_any_rate(tmp_path):
    result = write_track(tmp_path / "r", np.arange(30001) / 100)
    rows = read(export(result, "a.csv", "--rate", 80))
    t = rows["time"] - START_S
    assert t == pytest.approx(np.arange(24001) / 80, abs=1e-6)
    assert np.abs(stacked(rows, "east", "north") - true(t)[0][:, :2]).max() < 1e-4


def test_passes_are_kept_apart(tmp_path, capsys):
    result = write_track(tmp_path / "r", np.r_[np.arange(40), np.arange(10, 30)] / 20)
    assert len(read(export(result, "a.csv"))) == 40
    assert "the first of 2 passes" in capsys.readouterr().err
    assert len(read(export(result, "b.csv", "--pass", 2))) == 20
    assert not export(result, "c.csv", "--pass", 3, code=1).exists()


def test_a_frame_by_its_name_in_tf(result, rosbags, capsys):
    from ins_node.formats.bag_writer import write_bag
    from ins_node.formats.messages import cdr
    from ins_node.intake.frames import Pose

    x, y, z, w = Rotation.from_euler("xyz", BORESIGHT, True).as_quat()
    edges = {("base_link", "mast"): Pose(tuple(LEVER)), ("mast", "cam"): Pose(q=(w, x, y, z))}
    with write_bag(result / "bag") as bag:
        bag.add_topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True)
        bag.add_topic("/imu", "sensor_msgs/msg/Imu")
        bag.write("/tf_static", 1, cdr.pack_transforms(cdr.stamp(1), edges))
        bag.write("/imu", 2, bag.blank("sensor_msgs/msg/Imu"))
    summary = {"inputs": [str(result / "bag")], "parameters": {}}
    (result / "summary.json").write_text(json.dumps(summary))
    named, given = export(result, "a.tum", "--frame", "cam"), export(result, "b.tum", *CAMERA)
    assert np.loadtxt(named) == pytest.approx(np.loadtxt(given), abs=1e-5)
    export(result, "c.tum", "--frame", "camera", code=1)
    assert "It joins base_link, cam, mast." in capsys.readouterr().err


def test_heights_above_the_geoid(result, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PROJ_DATA", str(tmp_path))
    export(result, "a.csv", "--height", "geoid", code=1)
    assert "proj-data" in capsys.readouterr().err
    grid, values = tmp_path / geoid.FILE_NAME, np.random.default_rng(2).uniform(-50, 50, (19, 36))
    header = np.array([-90, -180, 10, 10], ">f8").tobytes() + np.array([19, 36], ">i4").tobytes()
    grid.write_bytes(header + values.astype(">f4").tobytes())
    rows = read(export(result, "a.csv", "--height", "geoid", "--rate", 1))
    lat, lon, height = true(rows["time"] - START_S)[2].T
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={grid}")
    assert rows["altitude"] == pytest.approx(shift.transform(lon, lat, height)[2], abs=1e-3)
    assert rows["altitude"] + rows["geoid_height"] == pytest.approx(height, abs=1e-3)


def test_tum_by_evo(result):
    files = pytest.importorskip("evo.tools.file_interface")
    track = files.read_tum_trajectory_file(export(result, "a.tum", *CAMERA))
    enu, attitude, _ = true(track.timestamps - START_S, LEVER, BORESIGHT)
    assert track.check()[0] and track.positions_xyz == pytest.approx(enu, abs=1e-4)
    assert np.array(track.poses_se3)[:, :3, :3] == pytest.approx(attitude.as_matrix(), abs=1e-5)


def test_kml_by_fastkml(result):
    fastkml = pytest.importorskip("fastkml")
    (document,) = fastkml.KML.parse(export(result, "a.kml", "--rate", 2)).features
    assert document.name == "R&D <1>"
    before, after = (np.array(each.geometry.coords) for each in document.features)
    assert before[:, 1::-1] == pytest.approx(true(np.arange(21) / 2)[2][:, :2], abs=2e-9)
    assert len(after) == 11
    (document,) = fastkml.KML.parse(
        export(result, "b.kml", *events(result, [1, 2, 3], NAMES))
    ).features
    assert [each.name for each in document.features] == NAMES


def test_gpx_by_gpxpy(result):
    gpxpy = pytest.importorskip("gpxpy")
    (track,) = gpxpy.parse(export(result, "a.gpx", "--rate", 2).read_text("utf-8")).tracks
    assert (track.name, [len(each.points) for each in track.segments]) == ("R&D <1>", [21, 11])
    points = [point for segment in track.segments for point in segment.points]
    place = true(np.array([p.time.timestamp() for p in points]) - START_S)[2]
    found = np.array([[p.latitude, p.longitude, p.elevation + p.geoid_height] for p in points])
    assert (np.abs(found - place) < [2e-9, 2e-9, 2e-3]).all()
    text = export(result, "b.gpx", *events(result, [1, 2, 3], NAMES)).read_text("utf-8")
    assert [each.name for each in gpxpy.parse(text).waypoints] == NAMES


def test_names_stay_text_in_csv(result):
    with export(result, "a.csv", *events(result, [1, 2, 3], NAMES)).open(encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", *NAMES[1:]]


def test_nmea_by_pynmea2_with_the_heave_of_a_sonar(tmp_path):
    pynmea2 = pytest.importorskip("pynmea2")
    result = write_track(tmp_path / "r", np.arange(101) / 20, heave=True)
    time, lever = np.array([2.5]), [4.0, 2.0, -1.0]
    lines = export(result, "a.nmea", "--lever-arm", *lever, *events(result, time)).read_bytes()
    assert max(map(len, lines.splitlines(keepends=True))) <= 82
    gga, rmc, gst, hdt, xdr, ashr = (pynmea2.parse(s, True) for s in lines.decode().split())
    enu, attitude, place = true(time, lever)
    roll, pitch, heading = angles_deg(attitude)[0]
    assert [gga.latitude, gga.longitude] == pytest.approx(place[0, :2], abs=2e-8)
    assert gga.altitude + float(gga.geo_sep) == pytest.approx(place[0, 2], abs=0.011)
    assert rmc.datetime.timestamp() == START_S + 2.5
    east, north, _ = (true(time + 1e-4, lever)[0] - enu)[0] / 1e-4
    assert rmc.spd_over_grnd * 1852 / 3600 == pytest.approx(np.hypot(east, north), abs=0.01)
    assert apart_deg(rmc.true_course, np.degrees(np.arctan2(east, north))) < 0.2
    assert gst.std_dev_altitude == pytest.approx(0.05, abs=0.002)
    found = hdt.heading, ashr.true_heading, ashr.roll, ashr.pitch, xdr.get_transducer(1).value
    assert apart_deg(list(map(float, found)), [heading, heading, roll, pitch, roll]) < 0.011
    rise = attitude.apply(lever)[0, 2] - lever[2]
    assert float(ashr.heave) == pytest.approx(np.sin(2.5) + rise, abs=0.011)


def test_sbet_by_its_layout(result):
    rows = np.fromfile(export(result, "a.sbet", *CAMERA, *events(result, [7.0])), "<f8")
    _, attitude, place = true(np.array([7.0]), LEVER, BORESIGHT)
    assert rows[0] == 252_825.0  # Tuesday 22:13:27 UTC, and 18 leap seconds
    assert [*np.degrees(rows[1:3]), rows[3]] == pytest.approx(place[0], rel=1e-8)
    assert apart_deg(np.degrees(rows[7:11]), [*angles_deg(attitude)[0], 0]) < 1e-3


@pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
def test_sbet_by_pdal(result):
    words = "pdal", "translate", export(result, "a.sbet"), "STDOUT", "-w", "writers.text"
    text = subprocess.check_output([*words, "--writers.text.precision=10"], text=True)
    rows = read(io.StringIO(text.replace('"', "")))
    _, attitude, place = true(rows["GpsTime"] - 252_818)
    assert len(rows) == 302 and stacked(rows, "Y", "X", "Z") == pytest.approx(place, rel=1e-8)
    assert apart_deg(stacked(rows, "Roll", "Pitch", "Azimuth"), angles_deg(attitude)) < 1e-3


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.shp", [], "must end in one of"),
        ("a.csv", ["--crs", "EPSG:1"], "unknown to PROJ"),
        ("a.csv", ["--crs", "EPSG:5773"], "choose the heights with --height"),
        ("a.kml", ["--crs", "EPSG:32632"], "always holds WGS 84"),
        ("a.sbet", ["--height", "geoid"], "above the ellipsoid"),
        ("a.csv", ["--frame", "camera"], "Name it with --tf"),
        ("a.csv", ["--lever-arm", "nan", 0, 0], "finite numbers"),
    ],
)
def test_refusals(result, capsys, name, flags, message):
    assert not export(result, name, *flags, code=1).exists()
    assert message in capsys.readouterr().err


def test_a_track_with_no_place_on_earth_is_for_map_alone(tmp_path, capsys):
    result = write_track(tmp_path / "r", np.arange(101) / 20, placed=False)
    assert not export(result, "a.gpx", code=1).exists()
    assert "initial.latitude" in capsys.readouterr().err
    rows = np.loadtxt(export(result, "a.tum", *CAMERA, "--rate", 8))
    assert rows[:, 1:4] == pytest.approx(true(rows[:, 0] - START_S, LEVER)[0], abs=3e-4)


def test_a_failure_half_way_leaves_the_earlier_file(tmp_path, capsys):
    result = write_track(tmp_path / "r", np.arange(30001) / 100)
    before = (to := export(result, "a.tum", "--rate", 1)).read_bytes()
    export(result, "a.tum", code=1)
    assert "--overwrite" in capsys.readouterr().err
    with (result / "trajectory.csv").open("a") as file:
        file.write(f"{START_S + 301}" + "," * 18 + "\n")
    export(result, "a.tum", "--overwrite", code=1)
    assert (list(to.parent.iterdir()), to.read_bytes()) == ([to], before)


@pytest.mark.parametrize("release", ["a79a5ad", "b2b0f46"])
def test_the_results_of_earlier_releases(shared, tmp_path, release):
    result = shutil.copytree(shared / "releases" / release / "result", tmp_path / "r")
    theirs, ours = read(result / "trajectory.csv"), read(export(result, "a.csv"))
    for name in theirs.dtype.names:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-5, nan_ok=True), name

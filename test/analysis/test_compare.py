"""ins compare: against errors that are known, and against the recordings' scoring rules."""

import json
import math

import numpy as np
import pytest

from ins_node.cli import main
from ins_node.geometry import earth, frames, rotations

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
TIME = np.arange(11.0)


def ins(*words):
    return main([str(word) for word in words])


@pytest.fixture
def table(tmp_path):
    def write(name, time=TIME, **columns):
        rows = np.column_stack(np.broadcast_arrays(time, *columns.values()))
        header = ",".join(["time", *columns])
        np.savetxt(tmp_path / name, rows, "%.12f", ",", header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def compared(tmp_path):
    def run(*words):
        assert ins("compare", *words, "--out", tmp_path / "errors", "--overwrite") == 0
        assert (tmp_path / "errors/compare.png").read_bytes().startswith(b"\x89PNG")
        return json.loads((tmp_path / "errors/compare.json").read_text())

    return run


def test_known_errors_and_the_share_within_sigma(table, compared, capsys):
    per_metre_deg = math.degrees(1 / earth.radii(math.radians(60))[0])
    sigmas = {"sigma_north": 2.16, "sigma_east": 2.88, "sigma_down": 1.5}
    own = table("own.csv", latitude=60 + TIME * per_metre_deg, longitude=5, altitude=8, **sigmas)
    errors = compared(own, table("true.csv", lat=60, lon=5, alt=10))["errors"]
    assert errors["horizontal"].pop("unit") == "m"
    assert errors["horizontal"] == pytest.approx(
        {"count": 11, "rms": 35**0.5, "p95": 9.5, "max": 10, "final": 10, "mean": 5}
        | {"within_1_sigma": 4 / 11, "within_2_sigma": 8 / 11, "within_3_sigma": 1},
        rel=1e-5,
    )
    height = errors["height"]
    assert (height["final"], height["within_1_sigma"], height["within_2_sigma"]) == (-2, 0, 1)
    assert "5.916" in capsys.readouterr().out


def test_interpolation_crosses_north_and_the_date_line_but_no_gap(table, compared):
    def columns(time):
        longitude = (179.9955 + 1e-3 * time + 180) % 360 - 180
        return {"latitude": 1, "longitude": longitude, "roll": 3, "pitch": 4} | {
            "heading": (351 + 2 * time) % 360
        }

    own_s, true_s = np.r_[0:11, 20:31], np.arange(-2.5, 40)
    result = compared(
        table("own.csv", own_s, **columns(own_s)), table("true.csv", true_s, **columns(true_s))
    )
    assert result["count"] == 20
    assert all(error["max"] < 1e-3 for error in result["errors"].values())


def test_a_quaternion_reference_splits_tilt_from_heading_even_nose_up(table, compared):
    c_nb = rotations.rz(math.radians(-5)) @ rotations.rx(math.radians(2))
    c_nb = c_nb @ frames.c_nb(*np.radians([20, 89.5, 200]))
    q = rotations.convert(frames.C_NED_ENU @ c_nb @ frames.C_FRD_FLU, "matrix", "quaternion")
    reference = table("true.csv", **dict(zip(("qw", "qx", "qy", "qz"), q)))
    errors = compared(table("own.csv", roll=20, pitch=89.5, heading=200), reference)["errors"]
    finals = {name: error["final"] for name, error in errors.items()}
    assert finals == pytest.approx({"tilt": 2, "heading": 5})


def test_an_arbitrary_heading_has_only_a_drift(table, compared):
    own = table("own.csv", heading=90 + 0.1 * TIME, sigma_heading=103.923)
    result = compared(own, table("true.csv", **{"heading [rad]": 4.0}))
    assert result["errors"].keys() == {"heading_drift"}
    assert result["errors"]["heading_drift"]["final"] == pytest.approx(1)
    assert "arbitrary" in result["warnings"][0]


def test_passes_a_clock_offset_and_rows_with_no_fix(table, compared):
    heights = np.repeat([1, 2], 11)
    own = table("own.csv", np.r_[TIME, TIME], latitude=1, longitude=1, altitude=heights)
    place = np.where(TIME == 3, 0, np.where(TIME == 4, np.nan, 1))
    reference = table("true.csv", TIME + 100, latitude=place, longitude=place, altitude=0)
    first = compared(own, reference, "--time-offset", -100)
    assert "2 passes" in first["warnings"][0]
    assert (first["errors"]["height"]["rms"], first["errors"]["height"]["count"]) == (1, 9)
    second = compared(own, reference, "--time-offset", -100, "--pass", 2)
    assert (second["errors"]["height"]["rms"], second["errors"]["horizontal"]["max"]) == (2, 0)


def curve(turn_deg=0.0, shift=(0, 0, 0)):
    """A climbing arc as a TUM file has it, in a frame that is turned anticlockwise and moved."""
    yaw = 0.2 * TIME + math.radians(turn_deg)
    place = 10 * (np.exp(1j * yaw) - np.exp(1j * yaw[0])) / 1j
    x, y, z = (np.column_stack([place.real, place.imag, TIME]) + shift).T
    return {
        "tx": x,
        "ty": y,
        "tz": z,
        "qx": 0,
        "qy": 0,
        "qz": np.sin(yaw / 2),
        "qw": np.cos(yaw / 2),
    }


def without_latitude(table, sigma_heading=1):
    x, y, z, *_ = curve().values()
    angles = {"roll": 0, "pitch": 0, "heading": 90 - np.degrees(0.2 * TIME)}
    return table("own.csv", north=y, east=x, down=-z, sigma_heading=sigma_heading, **angles)


@pytest.mark.parametrize("form", ["tum", "tum with no header", "euroc"])
def test_a_reference_in_map_needs_no_latitude(table, compared, tmp_path, form):
    rows = np.column_stack(np.broadcast_arrays(TIME, *curve(shift=(0.03, 0.04, 0.02)).values()))
    header, path = "timestamp tx ty tz qx qy qz qw" * (form == "tum"), tmp_path / "truth"
    np.savetxt(path, rows, header=header)
    if form == "euroc":
        titles = [
            "timestamp",
            *(f"p_RS_R_{a} [m]" for a in "xyz"),
            *(f"q_RS_{a} []" for a in "wxyz"),
        ]
        rows = rows[:, [0, 1, 2, 3, 7, 4, 5, 6]] * [1e9, *[1] * 7]
        np.savetxt(path, rows, "%.12g", ",", header=", ".join(titles))
    result = compared(without_latitude(table), path)
    errors = [result["errors"][name]["mean"] for name in ("horizontal", "height", "heading")]
    assert errors == pytest.approx([0.05, -0.02, 0], abs=1e-6)
    assert (result["alignment"], result["warnings"]) == (None, [])


@pytest.mark.parametrize(
    ("sigma_heading", "more"), [(1, ["--align", "fit"]), (1, ["--align", "start"]), (180, [])]
)
def test_a_reference_in_a_frame_of_its_own_is_aligned(table, compared, sigma_heading, more):
    paths = without_latitude(table, sigma_heading), table("true.csv", **curve(40, (5, 6, 7)))
    result = compared(*paths, *more)
    assert result["alignment"]["turn_deg"] == pytest.approx(40)
    assert max(error["max"] for error in result["errors"].values()) < 1e-6
    if more == ["--align", "fit"]:
        assert "--align" in compared(*paths)["warnings"][0]


def test_file_names_are_not_mathematics(table, compared):
    own = table("$\\frac{$ <script> \u6d4b.csv", [5.0], heading=1)
    assert compared(own, own)["trajectory"] == str(own)


@pytest.mark.parametrize(
    ("reference", "more", "cause"),
    [
        ({"time": TIME + 50, "roll": 0, "pitch": 0}, [], "reference from 50.000 to 60.000 s"),
        ({"speed": 1}, [], "nothing in common"),
        ({"roll": np.nan, "pitch": np.nan}, [], "nothing in common"),
        ({"latitude": 1, "longitude": 2, "altitude": 3}, [], "no latitude and longitude"),
        ({"heading [gon]": 1}, [], "heading is in gon"),
        ({"heading": 1}, ["--pass", 2], "--pass must be from 1 to 1"),
        ({"heading": 1}, ["--time-offset", "nan"], "--time-offset must be"),
    ],
)
def test_errors_name_their_cause(table, tmp_path, capsys, reference, more, cause):
    own = table("own.csv", latitude=np.nan, longitude=np.nan, altitude=0, roll=0, pitch=0)
    words = own, table("true.csv", **reference), "--out", tmp_path / "errors", *more
    assert ins("compare", *words) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "errors").exists()


def test_wrong_paths_and_earlier_results(table, tmp_path, capsys):
    own = table("own.csv", heading=1)
    assert ins("compare", own, own, "--out", tmp_path) == 0
    for words, cause in (
        ((own, own, "--out", tmp_path), "--overwrite"),
        ((tmp_path, own), "neither a trajectory.csv nor"),
        ((own, tmp_path / "absent.csv"), "absent.csv"),
    ):
        assert ins("compare", *words) == 1
        assert cause in capsys.readouterr().err


def test_a_simulation_s_truth_its_bag_and_another_replay(rosbags, tmp_path, compared):
    sim, result = tmp_path / "sim", tmp_path / "result"
    words = "--grade", "industrial", "--duration", 50, "--format", "mcap", "--out", sim
    assert ins("simulate", "drive", *words) == 0
    words = sim / "bag", "--config", sim / "params.yaml", "--no-report", "--out", result
    assert ins("replay", *words) == 0
    errors = compared(result, sim / "truth.csv")["errors"]
    assert errors.keys() == {"horizontal", "height", "velocity", "tilt", "roll", "pitch", "heading"}
    assert errors["horizontal"]["final"] < 1 and abs(errors["heading"]["final"]) < 2
    noise = compared(sim / "truth.csv", sim / "bag")["errors"]
    assert noise["horizontal"]["rms"] == pytest.approx(0.5 * 2**0.5, rel=0.25)
    assert all(error["max"] < 1e-6 for error in compared(result, result)["errors"].values())


def test_a_bag_without_the_fixes_asked_for(data, table, capsys):
    own = table("own.csv", latitude=1, longitude=1)
    assert ins("compare", own, data / "bags/turtlebot") == 1
    assert "has no sensor_msgs/msg/NavSatFix" in capsys.readouterr().err
    assert ins("compare", own, data / "bags/rover_y_up.bag", "--gnss-topic", "/other") == 1
    assert "--gnss-topic: /" in capsys.readouterr().err


@pytest.mark.long
def test_horizontal_error_agrees_with_the_scoring_rules(data, score, tmp_path, compared):
    highway = data / "highway"
    words = highway / "imu.csv.gz", "--gnss", highway / "gnss.csv", "--no-report"
    assert ins("replay", *words, "--out", tmp_path) == 0
    tables = score.read(tmp_path / "trajectory.csv"), score.read(highway / "reference.csv")
    expected_m = score.horizontal_error(*tables)
    expected_m = expected_m[np.isfinite(expected_m)]
    found = compared(tmp_path, highway / "reference.csv")["errors"]["horizontal"]
    assert found["count"] == len(expected_m)
    expected = [score.rms(expected_m), expected_m.max(), expected_m[-1]]
    # The rules take the Earth for a sphere.
    assert [found["rms"], found["max"], found["final"]] == pytest.approx(expected, rel=0.003)


@pytest.mark.long
def test_tilt_error_agrees_with_the_scoring_rules(data, score, tmp_path, compared):
    handheld = data / "handheld_07"
    assert ins("replay", handheld / "imu.csv.gz", "--no-report", "--out", tmp_path) == 0
    tables = score.read(tmp_path / "trajectory.csv"), score.read(handheld / "reference.csv.gz")
    found = compared(tmp_path, handheld / "reference.csv.gz")["errors"]["tilt"]
    assert found["rms"] == pytest.approx(score.inclination_error(*tables), rel=1e-4)

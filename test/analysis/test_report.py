"""report.html: what it says, what it keeps of a long run, and the runs it must cope with."""

import dataclasses
import json
import pickle
import re

import driving
import numpy as np
import pytest
from report_page import Page

from ins_node.aids import registry
from ins_node.aids.control_status import DISTRUSTED, DOUBTED, TRUSTED
from ins_node.analysis.report import north_plots, track_plot
from ins_node.analysis.report.outages import Outages
from ins_node.analysis.report.page import write_report
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.timeline import Timeline
from ins_node.analysis.thinning import LogHistogram, Thinned
from ins_node.cli import main
from ins_node.cli.replay import _in_short
from ins_node.config.parameters import Config
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import GnssFix, ImuBlock, WheelSpeed
from ins_node.navigator.core import Navigator
from ins_node.navigator.output.solution import SOLUTION
from ins_node.simulator import simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
PLACE = {"initial.latitude": 45.0, "initial.longitude": 10.0}


def recorded(measurements, parameters):
    navigator = Navigator(Config.from_parameters(parameters))
    recorder = Recorder(navigator.alignments)
    for measurement in measurements:
        recorder.inputs.add(measurement)
        if len(rows := navigator.add(measurement)):
            recorder.add(rows)
    recorder.close()
    return recorder


def test_a_drive_has_its_verdict_first_then_every_plot(simulated, replayed):
    folder, summary = replayed(simulated(duration_s=60, gnss_outages_s=[(40, 50)]))
    page = Page(folder)
    verdict = page.text[: page.text.index("The origin")]
    assert "Levelled by gravity in 5.0 s at rest" in verdict
    assert "The heading came from GNSS" in verdict
    assert "but for 1 outage (11 s)" in verdict
    assert all(warning in verdict for warning in summary["warnings"])
    assert {"fixes", "solution", "outage"} <= set(page.labels("Track, m north"))
    titles = " ".join(page.plots)
    for word in [
        "Roll",
        "Heading",
        "down",
        "Gyros",
        "Accelerometers",
        "Modes",
        "Height",
        "Gyro",
        "Tilt",
        "gnss_position",
        "prediction",
        "Interval",
    ]:
        assert word in titles
    assert "median interval is 20 ms (50 Hz)" in page.text
    assert all(name in page.text for name in summary["parameters"])
    assert not page.tags & {"link", "iframe", "object", "img"}
    assert not page.attributes & {"src", "href"}


def test_names_stay_text(simulated, replayed):
    name = '<script>alert("$\\frac{$")<\udcff'
    blocks = [
        dataclasses.replace(block, frame_id=f"frame{name}")
        for block in simulated("rest", duration_s=10, gnss_rate_hz=0)
    ]
    folder, _ = replayed(blocks, name=f"file{name}", topics={"imu": f"topic{name}"})
    page = Page(folder)
    assert page.programs == 1
    for kind in ("frame", "file", "topic"):
        assert f"{kind}{name[:-1]}?" in page.text


def test_gyrocompassing_shows_its_convergence(simulated, replayed):
    run = simulated("sway", "navigation", duration_s=70, gnss_rate_hz=0, rate_hz=20, heading_deg=0)
    settings = {"imu.grade": "navigation", "alignment.duration": 50.0}
    page = Page(replayed(run, PLACE | settings)[0])
    assert "The gyros found true north" in page.text
    assert "Heading by the gyros, °" in page.plots
    assert "Finding north" not in page.text  # it was found before the first solution


@pytest.mark.long
def test_north_that_is_found_afloat_is_seen_to_converge(simulated, replayed):
    run = simulated("moored", "navigation", duration_s=150, gnss_rate_hz=0, rate_hz=10)
    settings = {"imu.grade": "navigation", "vehicle": "marine", "alignment.publish_early": True}
    page = Page(replayed(run, {"initial.latitude": 47.0, "initial.longitude": -5.0} | settings)[0])
    assert {"Heading minus its value in hindsight, °", "Sigma of the gyros' north, °"} <= {
        *page.plots
    }
    found_s = re.search(r"It was found ([\d.]+) s in", page.text)[1]
    better_s = re.search(r"north fell to [\d.]+° after ([\d.]+) s", page.text)[1]
    assert 0 < float(found_s) <= float(better_s) < 150


@pytest.mark.long
def test_hindsight_shows_the_headings_error_and_not_the_vehicles_turning():
    run = simulate("turning", GRADES["industrial"], duration_s=330, rate_hz=10, seed=1)
    settings = {"imu.grade": "industrial", "alignment.method": "gyrocompass"}
    navigator = Navigator(Config.from_parameters(driving.PLACE | settings))
    rows, recorder = navigator.add(run.imu), Recorder(navigator.alignments)
    recorder.add(rows)
    error_deg = driving.attitude_error(rows, run.truth)[:, 2]
    time_s = driving.seconds(rows) - driving.seconds(rows)[0]
    expected_deg = np.interp(recorder.north.columns()[0], time_s, error_deg - error_deg[-1])
    assert np.ptp(expected_deg) > 3
    # What is left is the gyros' own drift, which no correction has seen.
    assert north_plots.to_come_deg(recorder) == pytest.approx(expected_deg, abs=0.5)


def test_no_place_no_north_and_a_lost_position(simulated, replayed):
    folder, summary = replayed(
        simulated(grade="consumer", gnss_rate_hz=0), {"imu.grade": "consumer"}
    )
    page = Page(folder)
    assert summary["end"]["sigma_position_ned"][2] > 20
    for words in ("North was not found", "Do not trust it", "place on Earth is unknown"):
        assert words in page.text
    assert "lost" in page.labels("Track, m north")
    assert "Position was lost" in page.text
    assert "Height, m" in page.plots


def test_a_position_that_is_rough_at_first_was_not_lost():
    recorder, rows = Recorder([]), np.zeros(10, SOLUTION)
    rows["stamp_ns"], rows["position_known"][2:7] = np.arange(10) * 10**9, True
    recorder.add(rows[:5])
    assert (recorder.forward.first_known_s, recorder.forward.first_lost_s) == (2, np.inf)
    recorder.add(rows[5:])
    assert (recorder.forward.first_known_s, recorder.forward.first_lost_s) == (2, 7)


@pytest.mark.parametrize(
    ("flag", "words", "level"),
    [
        ("--poses", "The position was held by poses throughout", "good"),
        ("--odometry", "Dead reckoning by IMU and odometry", "caution"),
    ],
)
def test_poses_hold_a_position_with_no_latitude_and_odometry_does_not(tmp_path, flag, words, level):
    assert (
        main(["simulate", "rest", "--duration", "12", "--rate", "20", "--out", str(tmp_path)]) == 0
    )
    times_s = np.genfromtxt(tmp_path / "imu.csv", delimiter=",", names=True)["time"][::4]
    places_m = np.random.default_rng(0).normal([30, -40, 1], 0.002, (len(times_s), 3))
    rows = [f"{time_s},{x},{y},{z},1,0,0,{x - 30}" for time_s, (x, y, z) in zip(times_s, places_m)]
    (tmp_path / "aid.csv").write_text("\n".join(["time,x,y,z,qw,qx,qy,qz", *rows, ""]))
    command = ["replay", tmp_path / "imu.csv", flag, tmp_path / "aid.csv", "--out", tmp_path / "r"]
    assert main([*map(str, command)]) == 0
    page, html = Page(tmp_path / "r"), (tmp_path / "r/report.html").read_text()
    assert words in page.text
    assert re.search(rf'finding {level}"><strong>Position', html)
    assert flag[2:] in [lane["label"] for lane in page.plots["Modes and sources"]["lanes"]]
    assert ("measured" in page.labels("Track, m north")) == (flag == "--poses")
    if flag == "--poses":
        for drawn in (page.series("Track, m north", each) for each in ("measured", "solution")):
            assert np.nanmax(np.hypot(drawn["x"] - 30, drawn["y"] + 40)) < 0.05
        assert float(re.search(r"expected, at worst (\S+) m", page.text)[1]) < 0.05


def test_passes_and_repeated_alignments(simulated, replayed):
    blocks = simulated("rest", duration_s=30, gnss_rate_hz=0, block=250)
    run = [*blocks[:2], *blocks[3:], *blocks]
    page = Page(replayed(run)[0])
    assert "It aligned again 2 times" in page.text
    assert "2 passes end to end" in page.text
    assert "the longest 5.0 s. 1 stamp did not advance" in page.text
    recorder = recorded(run, {"imu.grade": "industrial"})
    assert recorder.leg_starts_s == pytest.approx([0, 15, 31], abs=0.1)
    assert (np.diff(recorder.forward.states["roll"].columns()[0]) > 0).all()


def spiked(blocks, at_s):
    """With a wild reading of the y gyro, which the navigator drops."""
    start_ns = blocks[0].stamp_ns[0]
    for block in blocks:
        gyro = block.gyro.copy()
        gyro[block.stamp_ns - start_ns == at_s * 10**9, 1] = 500.0
        yield dataclasses.replace(block, gyro=gyro)


def with_strays(block):
    stamp_ns = block.stamp_ns.copy()
    if len(stamp_ns) > 200:
        stamp_ns[[100, 200]] = 0, 2 * stamp_ns[200]
    return dataclasses.replace(block, stamp_ns=stamp_ns)


def unstamped(block):
    return dataclasses.replace(block, stamp_ns=0 * block.stamp_ns, receive_ns=block.stamp_ns)


@pytest.mark.parametrize(
    ("change", "parameters"),
    [
        (with_strays, {}),
        (unstamped, {"imu.stamp_source": "receive"}),
        (unstamped, {"imu.stamp_source": "rate", "imu.rate": 50}),
    ],
)
def test_a_raw_reading_stands_at_its_time_whatever_the_stamps(
    simulated, replayed, change, parameters
):
    blocks = simulated("rest", duration_s=10, gnss_rate_hz=0)
    folder, summary = replayed([*map(change, spiked(blocks, 7))], parameters)
    gyro, took_s = Page(folder).series("Gyros, rad/s", "y"), summary["alignment"]["duration"]
    assert gyro["x"][gyro["y"] == 500] == pytest.approx([7 - took_s], abs=0.03)
    assert (gyro["x"][0], gyro["x"][-1]) == pytest.approx((-took_s, 10 - took_s), abs=0.05)


def test_raw_readings_follow_the_passes_that_navigated(simulated, replayed):
    blocks = simulated("rest", duration_s=10, gnss_rate_hz=0, block=100)
    page = Page(replayed([blocks[-1], *spiked(blocks, 6), *spiked(blocks, 8)])[0])
    gyro, (first, second) = page.series("Gyros, rad/s", "y"), page.time_axis["passes"]
    assert gyro["x"][gyro["y"] == 500] == pytest.approx([first[1] + 1, second[1] + 3], abs=0.03)
    assert np.count_nonzero(np.isfinite(gyro["y"])) == 2 * sum(len(b.gyro) for b in blocks)


def test_the_timeline_keeps_a_brief_grave_state_among_many_changes():
    timeline, rows = Timeline(), np.zeros(100_000, SOLUTION)
    rows["source_status"] = np.where(np.arange(len(rows)) % 2, TRUSTED, DOUBTED)[:, None]
    rows["source_status"][61_234], rows["source_status"][80_001:] = DISTRUSTED, TRUSTED
    timeline.add(np.arange(len(rows)) / 10, rows)
    plot = timeline.plot(["barometer"], -3.0, 1e4)
    lane = plot.lanes[-1]
    names = np.array([plot.states[int(state)][0] for state in lane.state])
    assert (lane.label, len(plot.lanes)) == ("barometer", 4)
    assert len(names) < 6200
    assert lane.x[:-1][names == "distrusted"].tolist() == [6123.4]
    assert (names[-1], lane.x[-2]) == ("trusted", 8000.1)


def test_the_smoothed_solution_is_drawn_beside_the_forward_one(simulated, replayed, tmp_path):
    run = simulated(duration_s=15)
    _, summary = replayed(run, report=False)
    navigator = Navigator(Config.from_parameters({"imu.grade": "industrial"}))
    rows, recorder = np.concatenate([*map(navigator.add, run)]), Recorder(navigator.alignments)
    for measurement in run:
        recorder.inputs.add(measurement)
    recorder.add(rows)
    rows["stamp_ns"] -= 2 * 10**9
    rows["velocity_ned_mps"] += 1.0
    recorder.add_smoothed(rows)
    write_report(tmp_path / "report.html", summary, recorder)
    page = Page(tmp_path)
    assert {"forward", "smoothed"} <= set(page.labels("Track, m north"))
    forward, smoothed = (
        page.series("Velocity east, m/s", each) for each in ("forward", "smoothed")
    )
    assert smoothed["x"] == pytest.approx(forward["x"] - 2, abs=1e-4)
    assert smoothed["y"] == pytest.approx(forward["y"] + 1, abs=1e-4)


def test_a_single_row(simulated, replayed):
    (block,) = simulated("rest", duration_s=8, gnss_rate_hz=0)
    _, whole = replayed([block], report=False)
    count = np.searchsorted(block.stamp_ns, whole["alignment"]["time"] * 1e9 + 1e6)
    short = ImuBlock(block.stamp_ns[:count], block.gyro[:count], block.accel[:count])
    folder, _ = replayed([short], PLACE, exports=["geojson", "tum"])
    assert len((folder / "trajectory.csv").read_text().splitlines()) == 2
    assert "track lasts 0 s" in Page(folder).text
    (feature,) = json.loads((folder / "trajectory.geojson").read_text())["features"]
    assert feature["geometry"]["type"] == "Point"
    assert feature["geometry"]["coordinates"] == pytest.approx([10, 45, 0], abs=1e-3)


def test_fixes_lie_on_the_track_and_a_stray_one_shows_in_the_ratios(simulated):
    run = simulated(origin=(-30.0, 179.999, 100.0), heading_deg=80, gnss_sigma_m=0.05)
    late = [one for one in run if isinstance(one, GnssFix)][-5]
    run[run.index(late)] = dataclasses.replace(late, latitude_deg=-29.0)
    recorder = recorded(run, {"imu.grade": "industrial"})
    track, fixes = track_plot.track_of(recorder, recorder.forward), track_plot.fixes_of(recorder)
    nearest_m = np.hypot(*(fixes[:, :, None] - track[1:3, None, :])).min(axis=1)
    assert track[2, -1] > 100
    assert np.count_nonzero(nearest_m > 0.5) == 1
    assert recorder.test_ratios["gnss_position"].columns()[1].max() > 100


def test_a_long_run_takes_no_more_room_and_keeps_its_extremes():
    recorder, sizes, random = Recorder([]), {}, np.random.default_rng(0)
    rows = np.zeros(3600, SOLUTION)  # six minutes at 10 Hz
    for block in range(100):
        rows["stamp_ns"] = (3600 * block + np.arange(3600)) * 10**8 + (block >= 37) * 10**9
        rows["aid_stamp_ns"] = rows["stamp_ns"][:, None]
        rows["position_heard_ns"] = rows["position_held_ns"] = rows["stamp_ns"]
        for name in ("test_ratio", "position_e", "velocity_ned_mps", "sigma_position_ned_m"):
            rows[name] = random.random(rows[name].shape)
        rows["test_ratio"][1234, registry.fed()[WheelSpeed, 1][0].number] = (
            77.0 if block == 21 else 0.5
        )
        recorder.inputs.add(ImuBlock(rows["stamp_ns"], rows["rate_b"], rows["force_b"]))
        recorder.add(rows)
        if block % 10 > 6:  # the three phases of the rows that wait to be thinned
            sizes[block] = len(pickle.dumps(recorder))
    assert max(sizes.values()) < 1.2 * max(sizes[7], sizes[8], sizes[9])
    time_s, ratio = recorder.test_ratios["wheel_speed"].columns()
    assert (ratio.max(), time_s[ratio.argmax()]) == (77.0, pytest.approx(21 * 360 + 123.4))
    number, interval_s, *_ = recorder.inputs.intervals.columns()
    assert (interval_s.max(), number[interval_s.argmax()]) == (1.1, 37 * 3600 + 1)


def test_thinning_in_pieces_keeps_what_thinning_at_once_does():
    time_s, values = np.arange(50_000) / 7, np.random.default_rng(1).normal(size=50_000)
    values[1000:3000] = np.nan
    whole, pieces = Thinned([1], 100), Thinned([1], 100)
    whole.add(time_s, values)
    for rows in np.array_split(np.arange(50_000), 37):
        pieces.add(time_s[rows], values[rows])
    assert 100 <= whole.columns().shape[1] <= 204
    assert set(whole.columns()[0]) == set(pieces.columns()[0])
    assert np.nanmin(pieces.columns()[1]) == np.nanmin(values)


def test_histogram_median():
    values, histogram = np.random.default_rng(2).lognormal(size=10_000), LogHistogram()
    histogram.add(np.r_[values, 0.0, -1.0])
    assert histogram.median == pytest.approx(np.median(values), rel=0.024)
    assert (histogram.not_positive, histogram.greatest) == (2, values.max())


def test_outages_go_by_the_rate_of_the_fixes():
    outages = Outages()
    outages.add(np.r_[5.0:100:5, 160:200:5])
    outages.end(230.0)
    assert outages.spans_s().tolist() == [[95, 160], [195, 230]]
    assert outages.count_and_total_s() == (2, 100)


@pytest.mark.long
def test_the_car_s_ten_outages(data, score, tmp_path):
    fixes = score.read(data / "car/gnss.csv")
    kept = score.withhold(fixes, score.outages(fixes["time"][0] + 3.3))
    header = ",".join(kept.dtype.names)
    np.savetxt(tmp_path / "gnss.csv", kept, "%.9f", ",", header=header, comments="")
    words = [data / "car/imu.csv.gz", "--gnss", tmp_path / "gnss.csv", "--out", tmp_path]
    assert main(["replay", *map(str, words), "--set", "vehicle=wheeled"]) == 0
    count, total_s = re.search(r"(\d+) outages \((\d+) s in all", Page(tmp_path).text).groups()
    assert int(count) == 11  # the fixes also end 3 s before the IMU
    assert 150 <= int(total_s) <= 160


def test_no_report_removes_an_earlier_one(tmp_path, capsys):
    assert main(["simulate", "rest", "--duration", "15", "--out", str(tmp_path)]) == 0
    words = ["replay", str(tmp_path / "imu.csv"), "--out", str(tmp_path), "--overwrite"]
    for more, expected in ([], True), (["--no-report"], False):
        capsys.readouterr()
        assert main(words + more) == 0
        assert (tmp_path / "report.html").exists() == expected
        assert ("report.html" in capsys.readouterr().out) == expected


def test_the_closing_summary_has_no_negative_zero(simulated, replayed):
    _, summary = replayed(simulated("rest", duration_s=8), report=False)
    summary["end"]["position_ned"] = [-0.01, -0.0, 0.0]
    summary["alignment"]["roll"] = -1e-5
    assert "0.0 m north and 0.0 m east" in _in_short(summary)
    assert not re.search(r"-0\.0+ ", _in_short(summary))


@pytest.mark.long
def test_the_headline_describes_the_track_that_is_delivered(simulated, replayed):
    drive = simulated(duration_s=90, gnss_sigma_m=0.02, gnss_outages_s=[(50, 70)])
    parameters = {"vehicle": "wheeled", "require.position": 0.15}
    worst_m = []
    for smooth in (False, True):
        folder, _ = replayed(drive, parameters, smooth=smooth)
        page, rows = (
            Page(folder),
            np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True),
        )
        assert "Navigating" not in page.text and "from 2023-11-14 at 22:13:2" in page.text
        level_m = np.hypot(rows["sigma_north"], rows["sigma_east"])
        worst_m.append(float(re.search(r"typically \S+ m, at worst (\S+) m", page.text)[1]))
        assert worst_m[-1] == pytest.approx(level_m.max(), rel=0.05)
        share = float(re.search(r"within 0.15 m for (\S+) %", page.text)[1]) / 100
        assert np.mean(1.96 * level_m < 0.147) <= share <= np.mean(1.73 * level_m < 0.153) < 1
        path_m = np.hypot(np.diff(rows["north"][::25]), np.diff(rows["east"][::25])).sum()
        assert float(re.search(r"covers (\S+) m", page.text)[1]) == pytest.approx(path_m, rel=0.03)
        darkest = page.labels("Sigma of the track, m north")[-1]
        assert float(darkest.split()[1]) == pytest.approx(level_m.max(), rel=0.1)
    assert worst_m[1] < worst_m[0] / 2

"""`ins_node.navigate` and a replay of several recordings, against a replay of one."""

import csv
import json

import numpy as np
import pytest
from report_page import Page
from scipy.spatial.transform import Rotation

from ins_node import Config, InsError, navigate
from ins_node.cli import main
from ins_node.replay.batch import folder_names

CAR = {"vehicle": "wheeled", "imu.grade": "industrial"}
FLAGS = ["--set", "vehicle=wheeled", "--set", "imu.grade=industrial"]


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    words = "simulate drive --grade industrial --duration 25 --rest 5 --rate 20 --out"
    assert main([*words.split(), str(folder)]) == 0
    files = str(folder / "imu.csv"), "--gnss", str(folder / "gnss.csv")
    assert main(["replay", *files, *FLAGS, "--out", str(folder / "result")]) == 0
    return folder


def as_frame(rows):
    return pytest.importorskip("pandas").DataFrame(rows)


def with_dates(rows):
    frame = as_frame(rows)
    frame["time"] = (frame["time"] * 1000).round().astype("int64").astype("datetime64[ms]")
    return frame.set_index("time").tz_localize("UTC")


@pytest.mark.parametrize(
    "form",
    [None, lambda r: r, lambda r: {n: list(r[n]) for n in r.dtype.names}, as_frame, with_dates],
)
def test_every_form_of_table_gives_what_the_command_gives(drive, form):
    imu, gnss = (form(read(drive / n)) if form else drive / n for n in ("imu.csv", "gnss.csv"))
    found, expected = (
        navigate(imu, gnss=gnss, parameters=CAR),
        read(drive / "result/trajectory.csv"),
    )
    assert found.trajectory.dtype.names == (*expected.dtype.names, "qw", "qx", "qy", "qz")
    for name in expected.dtype.names:
        assert found.trajectory[name] == pytest.approx(expected[name], abs=2e-3, nan_ok=True), name
    summary = json.loads((drive / "result/summary.json").read_text())
    assert (found.summary["verdict"], found.warnings) == (summary["verdict"], summary["warnings"])


def test_plain_arrays_the_quaternion_and_the_report(drive, tmp_path):
    imu, gnss = (np.loadtxt(drive / n, delimiter=",", skiprows=1) for n in ("imu.csv", "gnss.csv"))
    config = Config.from_parameters(CAR)
    found = navigate(imu, gnss=gnss[:, :4], smooth=True, parameters=config, rate_hz=2)
    rows = found.trajectory
    assert len(rows) == 51 and found.summary["inputs"] == ["imu", "gnss"]
    q = Rotation.from_quat(np.c_[rows["qx"], rows["qy"], rows["qz"], rows["qw"]])
    angles = np.c_[rows["roll"], -rows["pitch"], 90 - rows["heading"]]
    assert (q.inv() * Rotation.from_euler("xyz", angles, True)).magnitude().max() < 1e-9
    found.write_report(tmp_path / "report.html")
    assert "The smoothed track lasts 25 s" in Page(tmp_path).text


def test_a_wrong_column_gets_the_message_of_the_command(drive, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "imu").write_text((drive / "imu.csv").read_text().replace("gyro_z", "yaw_speed"))
    assert main(["replay", "imu", "--out", "result"]) == 1
    with pytest.raises(InsError, match="no column for gyro_z") as raised:
        navigate(read("imu"))
    assert capsys.readouterr().err == f"ins: error: {raised.value}\n"
    assert len(navigate(read("imu"), columns={"imu": "gyro_z=yaw_speed"}).trajectory)


@pytest.mark.parametrize(
    ("imu", "more", "message"),
    [
        (np.zeros((9, 6)), {}, "no column for accel_z"),
        (np.zeros((9, 8)), {}, "in this order, time, gyro_x"),
        ({"time": [1, 2], "gyro_x": [1]}, {}, "all of one length"),
        (None, {}, "must be a path"),
        ("imu.csv", {"gps": "gnss.csv"}, "no table 'gps'. They are gnss"),
        ("imu.csv", {"parameters": {"vehicel": "wheeled"}}, "vehicle"),
    ],
)
def test_refusals(imu, more, message):
    with pytest.raises(InsError, match=message):
        navigate(imu, **more)


def test_one_failure_does_not_stop_the_other_recordings(drive, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("monday.csv", "tuesday.csv"):
        (tmp_path / name).write_bytes((drive / "imu.csv").read_bytes())
    (tmp_path / "=torn.csv").write_text("time,gyro_x\n")
    words = ["replay", "monday.csv", "=torn.csv", "tuesday.csv", *FLAGS, "--rate=5", "--out", "all"]
    assert main(words) == 1
    said = capsys.readouterr()
    assert "1 of the 3 recordings gave no result" in said.err and said.out.count("Finished") == 2
    rows = list(csv.DictReader((tmp_path / "all/verdicts.csv").read_text().splitlines()))
    assert [(row["recording"], row["folder"], row["level"]) for row in rows] == [
        ("monday.csv", "monday", "ok"),
        ("'=torn.csv", "", "failed"),
        ("tuesday.csv", "tuesday", "ok"),
    ]
    assert "no column for" in rows[1]["message"]
    assert main(["replay", "monday.csv", *FLAGS, "--rate=5", "--out", "one"]) == 0
    track = (tmp_path / "one/trajectory.csv").read_bytes()
    assert (tmp_path / "all/tuesday/trajectory.csv").read_bytes() == track
    assert main(words) == 1 and "verdicts.csv exists" in capsys.readouterr().err
    assert main([*words, "--gnss", "x.csv"]) == 1 and "one recording" in capsys.readouterr().err


def test_folders_are_told_apart(tmp_path):
    paths = [tmp_path / name for name in ("a/imu.csv", "b/imu.csv")]
    assert folder_names(paths) == ["a_imu_csv", "b_imu_csv"]
    with pytest.raises(InsError, match="named twice"):
        folder_names(paths[:1] * 2)

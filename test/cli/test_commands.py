"""The `ins` command, as a user runs it."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from ins_node import __version__
from ins_node.cli import main

COLUMNS = (
    "time,latitude,longitude,altitude,vel_north,vel_east,vel_down,roll,pitch,heading,north,east,"
    "down,sigma_north,sigma_east,sigma_down,sigma_roll,sigma_pitch,sigma_heading"
)


def python(code, *words):
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    settings = ["--grade", "consumer", "--duration", "40", "--rest", "8", "--rate", "25"]
    assert main(["simulate", "drive", *settings, "--out", str(folder)]) == 0
    return folder


def replay(source, out, *words):
    return main(["replay", str(source), "--out", str(out), "--no-report", *map(str, words)])


def test_help_and_version_import_nothing_heavy():
    code = (
        "import sys, atexit; from ins_node.cli import main;"
        "atexit.register(lambda: print({'numpy', 'numba', 'rclpy'} & set(sys.modules))); main()"
    )
    assert python(code, "--version").stdout == f"ins_node {__version__}\nset()\n"
    for command in ("node", "replay", "play", "demo", "simulate", "allan", "compare", "compile"):
        text = python(code, command, "--help").stdout
        assert f"examples:\n  ins {command}" in text
        assert text.endswith("set()\n")


def test_a_simulated_drive_replays_to_its_truth(drive, tmp_path, capsys):
    aids = "--gnss", drive / "gnss.csv", "--speed", drive / "speed.csv"
    assert replay(drive / "imu.csv", tmp_path, "--config", drive / "params.yaml", *aids) == 0
    lines = (tmp_path / "trajectory.csv").read_text().splitlines()
    summary = json.loads((tmp_path / "summary.json").read_text())
    end, true_end = lines[-1].split(","), (drive / "truth.csv").read_text().split()[-1].split(",")
    assert lines[0] == COLUMNS
    assert [len(end[i].partition(".")[2]) for i in (1, 2, 7, 8, 9)] == [11, 11, 9, 9, 9]
    assert np.array(end[:3], float) == pytest.approx(np.array(true_end[:3], float), abs=2e-5)
    assert summary["format_version"] == 1
    assert summary["samples"] == {"read": 1001, "used": 1001, "dropped": 0}
    assert summary["alignment"]["time"] == float(lines[1].split(",")[0])
    assert summary["alignment"]["heading_source"] == "gnss"
    assert summary["parameters"]["vehicle"] == "wheeled"
    assert "\x1b" not in capsys.readouterr().err  # no progress bar in a pipe


def test_an_unknown_place_leaves_its_cells_empty(drive, tmp_path):
    assert replay(drive / "imu.csv", tmp_path) == 0
    cells = (tmp_path / "trajectory.csv").read_text().splitlines()[-1].split(",")
    assert cells[1:3] == ["", ""]
    assert np.isfinite(np.array(cells[3:], float)).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--set", "imu.grad=tactical"], "The nearest is imu.grade"),
        (["--set=imu.grade=navigation", "--set=aiding.enabled=false"], "alignment.duration"),
        (["--set", "imu.accel_unit=g"], "imu.accel_unit"),
        (["--config", "absent.yaml"], "absent.yaml"),
        (["--set=mechanization.frame=ned", "--set=initial={latitude: 90, longitude: 0}"], "ecef"),
    ],
)
def test_errors_name_the_cause_and_leave_no_result(drive, tmp_path, capsys, words, cause):
    assert replay(drive / "imu.csv", tmp_path, *words) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_gravity_removed_is_refused(data, tmp_path, capsys):
    pytest.importorskip("rosbags")
    assert replay(data / "bags/gravity_removed.bag", tmp_path) == 1
    assert "covariance -1" in capsys.readouterr().err
    assert replay(data / "bags/gravity_removed.bag", tmp_path, "--set=imu.ignore_covariance=true")
    assert "gravity" in capsys.readouterr().err


def test_results_and_inputs_are_not_overwritten(drive, tmp_path, capsys):
    (tmp_path / "summary.json").write_text("mine")
    assert replay(drive / "imu.csv", tmp_path) == 1
    assert (tmp_path / "summary.json").read_text() == "mine"
    assert replay(drive / "imu.csv", tmp_path, "--overwrite") == 0
    (tmp_path / "trajectory.csv").write_bytes((drive / "imu.csv").read_bytes())
    assert replay(tmp_path / "trajectory.csv", tmp_path, "--overwrite") == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_nothing_that_looks_complete(tmp_path, stop):
    source, out = tmp_path / "imu.csv", tmp_path / "out"
    rows = (f"{i / 100},0,0,0,0,0,9.8\n" for i in range(1, 600_000))
    source.write_text("time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n" + "".join(rows))
    command = [sys.executable, "-m", "ins_node", "replay", str(source), "--out", str(out)]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts a background job with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not any(p.stat().st_size for p in out.glob(".*/traj*")):
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert [path.name for path in out.iterdir() if not path.name.startswith(".incomplete")] == []


def test_without_ros_the_node_says_what_is_missing():
    code = (
        "import sys; sys.modules['rclpy'] = None; from ins_node.cli import main; sys.exit(main())"
    )
    done = python(code, "node")
    assert (done.returncode, "needs ROS 2" in done.stderr) == (1, True)

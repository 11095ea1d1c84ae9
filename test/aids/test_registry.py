"""An aid is one file and one line of the registry, and nothing else names it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from beacon_places import NAMES, PLACES
from driving import PLACE, run, simulated

from ins_node import InsError
from ins_node.aids import registry
from ins_node.cli import main
from ins_node.geometry.arrays import to_ned
from ins_node.inertial.states import CORE
from ins_node.simulator import csv_files

PACKAGE = Path(registry.__file__).parents[1]
WITH_BEACONS = (
    "import sys; from ins_node.aids import registry; registry.register('beacons');"
    "from ins_node.cli import main; sys.exit(main())"
)


def write(path, header, stamps_ns, *columns):
    table = np.column_stack([stamps_ns / 1e9, *columns])
    np.savetxt(path, table, "%.6f", ",", header=f"time,{header}", comments="")
    return str(path)


def test_an_aid_of_ones_own_is_read_fused_and_reported(tmp_path):
    trip = simulated("drive", "consumer", 40, rate_hz=25)
    truth = trip.truth
    offset_e = truth.position_ecef_m - truth.position_ecef_m[0]
    true_ned = to_ned(offset_e, truth.latitude_deg[:1], truth.longitude_deg[:1])
    ranges = np.linalg.norm(true_ned[::5, None] - PLACES, axis=2) + 2.0
    ranges += np.random.default_rng(0).normal(0, 0.1, ranges.shape)
    ranges[100, 4] += 30
    csv_files.append_sensors(tmp_path, trip)
    header = ",".join(f"{name} [cm]" for name in NAMES)
    table = write(tmp_path / "ranges.csv", header, truth.stamp_ns[::5], 100 * ranges)
    settings = PLACE | {"initial.heading": 30, "beacons.sigma": 0.1}
    words = [f"--set={name}={value}" for name, value in settings.items()]
    words += ["--ranges", table, "--out", tmp_path / "out"]
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    subprocess.run(
        [sys.executable, "-c", WITH_BEACONS, "replay", tmp_path / "imu.csv", *words],
        env=os.environ | {"INS_NODE_NO_NUMBA": "1", "PYTHONPATH": path},
        check=True,
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    report = summary["aids"]["beacon_ranges"]
    assert (report["used"] > 170, report["rejected"], len(report["innovation"])) == (True, 1, 5)
    assert summary["estimates"]["range_offset_m"]["value"] == pytest.approx(2.0, abs=0.1)
    assert summary["parameters"]["beacons.sigma"] == 0.1
    assert summary["end"]["position_ned"] == pytest.approx(true_ned[-1], abs=0.3)
    assert "Test ratio of beacon_ranges" in (tmp_path / "out/report.html").read_text()


def test_registering_too_late_is_an_error():
    with pytest.raises(InsError, match="before importing"):
        registry.register("beacons")


def test_tables_of_pressure_and_velocity(tmp_path):
    trip = simulated("flight", "industrial", 40, rate_hz=25)
    truth, each = trip.truth, slice(0, None, 5)
    csv_files.append_sensors(tmp_path, trip)
    stamps_ns, hectopascals = (
        truth.stamp_ns[each],
        1002 * (1 - truth.altitude_m / 44330.8) ** 5.25588,
    )
    header, knots = "vel_down [kn],vel_east [kn],vel_north [kn]", truth.velocity_ned_mps / 0.514444
    words = [
        *("--gnss", str(tmp_path / "gnss.csv")),
        *("--pressure", write(tmp_path / "p.csv", "pressure [hPa]", stamps_ns, hectopascals[each])),
        *("--gnss-velocity", write(tmp_path / "v.csv", header, stamps_ns, knots[each, ::-1])),
        *("--set=imu.grade=industrial", "--set=initial.heading=30", "--no-report"),
    ]
    assert main(["replay", str(tmp_path / "imu.csv"), *words, "--out", str(tmp_path / "o")]) == 0
    aids = json.loads((tmp_path / "o/summary.json").read_text())["aids"]
    for name in ("barometer", "gnss_velocity"):
        assert (aids[name]["used"] > 150, aids[name]["rejected"]) == (True, 0)
        assert np.abs(aids[name]["innovation"]).max() < 0.5


def test_error_states_join_when_their_aid_is_first_used():
    trip = simulated("drive", "consumer", 12, rate_hz=25)
    sizes = [
        run([*aids, trip.imu])[0]._stage.leader["estimator"]["size"]
        for aids in ([], trip.fixes, trip.fixes + trip.speeds)
    ]
    own = {module.name: len(module.error_states) for module in registry.modules()}
    of_fixes = own["gnss"] + 3  # with their lasting errors
    assert sizes == [CORE, CORE + of_fixes, CORE + of_fixes + own["wheel"]]


def test_no_other_code_names_a_source():
    # An input's key, such as `heading`, is a word that other code has its own uses for.
    names = "|".join({entry.source.name for entry in registry.entries()} - registry.inputs().keys())
    for path in PACKAGE.rglob("*.py"):
        if path.parent.name not in ("aids", "simulator", "loggers"):  # apps name their tables so
            assert not re.findall(f"[\"']({names})[\"']", path.read_text()), path

"""An aid is one file and one line of the registry, and nothing else names it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from driving import run, simulated

from ins_node import InsError
from ins_node.aids import registry
from ins_node.cli import main
from ins_node.inertial.states import CORE
from ins_node.simulator import csv_files

PACKAGE = Path(registry.__file__).parents[1]


def write(path, header, stamps_ns, *columns):
    table = np.column_stack([stamps_ns / 1e9, *columns])
    np.savetxt(path, table, "%.6f", ",", header=f"time,{header}", comments="")
    return str(path)


def test_registering_too_late_is_an_error():
    with pytest.raises(InsError, match="before importing"):
        registry.register("ins_node.aids.ranges")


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

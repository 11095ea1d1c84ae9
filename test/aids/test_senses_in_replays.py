"""The further senses as tables, and on clocks of their own."""

import dataclasses
import json

import numpy as np
import pytest
import yaml
from driving import SECOND, live, said, simulated
from sensing import Senses

from ins_node import Navigator
from ins_node.cli import main
from ins_node.measurements import ImuBlock
from ins_node.simulator import csv_files


def table(path, header, senses, *columns):
    rows = np.column_stack([np.array(senses.stamps) / 1e9, *columns])
    np.savetxt(path, rows, "%.6f", ",", header=f"time,{header}", comments="")
    return str(path)


@pytest.mark.long
def test_tables_of_each_with_a_flag_given_twice_and_a_scale_that_is_kept(tmp_path, capsys):
    trip = simulated("drive", "consumer", 60, rate_hz=25, gnss_sigma_m=0.1)
    senses, words = Senses(trip), []
    csv_files.append_sensors(tmp_path, trip)
    for scale in (1.0, 1.03):
        position, attitude = senses.drifted(scale)
        columns = 100 * position, attitude.as_quat()
        header = "x [cm],y [cm],z [cm],qx,qy,qz,qw"
        words += ["--odometry", table(tmp_path / f"{scale}.csv", header, senses, *columns)]
    for flag, header, columns in (
        ("heading", "heading [rad]", np.radians(senses.heading)),
        ("body-velocity", "vel_x,vel_y,vel_z", senses.body_velocity()),
        ("depth", "depth", senses.depth()),
    ):
        words += [f"--{flag}", table(tmp_path / f"{flag}.csv", header, senses, columns)]
    words = ["replay", str(tmp_path / "imu.csv"), f"--gnss={tmp_path}/gnss.csv", *words]
    assert main([*words, "--no-report", "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["warnings"] == []
    for name in ("odometry", "odometry_2", "heading", "body_velocity", "depth"):
        assert (summary["aids"][name]["used"] > 270, summary["aids"][name]["rejected"]) == (True, 0)
    assert summary["learnt"]["odometry_2.scale"] == pytest.approx(1 / 1.03, abs=0.005)
    assert "odometry_2" in str(yaml.safe_load((tmp_path / "out/learnt.yaml").read_text()))
    with pytest.raises(SystemExit):
        main([*words, "--odometry", "third.csv", "--out", str(tmp_path / "other")])
    assert "--odometry can be given 2 times at most" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["poses", "odometry", "heading", "body_velocity", "depth"])
def test_a_clock_that_is_off_is_named_with_its_parameter(name):
    trip = simulated("drive", "consumer", 7, rate_hz=25)
    senses, navigator, latest_ns = Senses(trip), Navigator(), None
    aids = {
        "poses": senses.poses(*senses.seen_from()),
        "odometry": senses.odometry(*senses.drifted()),
        "heading": senses.headings(),
        "body_velocity": senses.velocities(senses.body_velocity()),
        "depth": senses.depths(senses.depth()),
    }
    for each in live(trip.imu, aids[name], size=5):
        if isinstance(each, ImuBlock):
            navigator.add(each)
            latest_ns = each.stamp_ns[-1]
        elif latest_ns:
            ahead = dataclasses.replace(each, stamp_ns=each.stamp_ns + 18 * SECOND)
            navigator.add(ahead, arrival_ns=latest_ns)
    assert f"{name}.delay" in said(navigator)
    assert navigator.status.aids[name].used == 0

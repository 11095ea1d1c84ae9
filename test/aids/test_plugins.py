"""Aids of other packages, in processes of their own. test/ros has them in the node."""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from plugging import (
    CONSTANT_M,
    PAGE,
    STATION,
    finding,
    install,
    install_tutorial,
    listings,
    surveyed,
)

from ins_node import Config
from ins_node._compiled import why_no_numba
from ins_node.aids import api, plugins, registry
from ins_node.cli import calibrate, play, replay
from ins_node.formats.bag.definitions import Decoder
from ins_node.formats.bag.files import BagFiles
from ins_node.formats.messages.outputs import TOPICS
from ins_node.simulator import csv_files

PLAIN = {"INS_NODE_NO_NUMBA": "1"}
CODE = listings()["total_station/aid.py"]


@pytest.fixture
def site(tmp_path):
    return install_tutorial(tmp_path)


def python(site, *words, environment=PLAIN):
    done = subprocess.run(
        [sys.executable, *words],
        env=os.environ | finding(site) | environment,
        cwd=site.parent,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def follow_the_page(site, environment):
    folder, (trip, senses, seen) = site.parent, surveyed(30)
    csv_files.append_sensors(folder, trip)
    table = np.column_stack([np.array(senses.stamps) / 1e9, 1000 * seen])
    header = "time,east [mm],north [mm],up [mm]"
    np.savetxt(folder / "prism.csv", table, "%.6f", ",", header=header, comments="")
    words = shlex.split(listings()["replay"])[1:]
    said = python(site, "-m", "ins_node", *words, environment=environment).stderr
    summary = json.loads((folder / "result/summary.json").read_text())
    report = summary["aids"]["total_station"]
    taken = report["used"] + report["uninformative"]  # the first ones serve the start
    assert (taken > 120, report["rejected"], len(report["innovation"])) == (True, 1, 3)
    assert summary["estimates"]["prism_constant_m"]["value"] == pytest.approx(CONSTANT_M, abs=0.03)
    assert summary["parameters"]["total_station.sigma"] == 0.02
    assert "Test ratio of total_station" in (folder / "result/report.html").read_text()
    rows = np.genfromtxt(folder / "result/trajectory.csv", delimiter=",", names=True)
    true = senses.true_ned[-len(rows) :]
    assert np.hypot(rows["north"] - true[:, 0], rows["east"] - true[:, 1]).max() < 0.08
    return said


def test_the_tutorial_in_a_smoothed_replay(site):
    follow_the_page(site, PLAIN)


def test_the_tutorials_aid_starts_anywhere_and_recovers(site):
    folder, (trip, senses, seen) = site.parent, surveyed(90)
    csv_files.append_sensors(folder, trip)
    shift, heard = np.array([300, -200, 5]), (senses.time < 35) | (senses.time > 75)
    table = np.column_stack([np.array(senses.stamps) / 1e9, seen + shift])[heard]
    np.savetxt(folder / "prism.csv", table, "%.6f", ",", header="time,x,y,z", comments="")
    words = ["imu.csv", "--prism=prism.csv", "--out=result", "--no-report"]
    station = f"--set=total_station.station={(STATION + shift).tolist()}"
    python(site, "-m", "ins_node", "replay", *words, station)
    rows = np.genfromtxt(folder / "result/trajectory.csv", delimiter=",", names=True)
    true = senses.true_ned[-len(rows) :, :2] + shift[[1, 0]]
    error = np.hypot(rows["north"] - true[:, 0], rows["east"] - true[:, 1])
    time = rows["time"] - senses.stamps[0] / 1e9
    assert error[((time > 25) & (time < 35)) | (time > 85)].max() < 0.3


@pytest.mark.long
@pytest.mark.skipif(bool(why_no_numba()), reason="it is about the compiled code")
def test_the_tutorial_compiles(site):
    environment = {"NUMBA_CACHE_DIR": str(site.parent / "cache")}
    assert "Compiled" in python(site, "-m", "ins_node", "compile", environment=environment).stdout
    assert "plain Python" not in follow_the_page(site, environment)


def test_help_has_its_flags_and_imports_nothing_heavy(site):
    code = (
        "import sys, atexit, total_station.aid; from ins_node.cli import main;"
        "atexit.register(lambda: print({'numpy', 'numba', 'rclpy'} & set(sys.modules))); main()"
    )
    done = python(site, "-c", code, "replay", "--help")
    assert "--prism FILE" in done.stdout and "--prism-topic" in done.stdout
    assert (done.stdout.endswith("set()\n"), done.stderr) == (True, "")


def test_a_change_to_any_of_its_files_renews_the_cache(site):
    def cache():
        code = (
            "import ins_node.aids.registry, ins_node._compiled as c; print(c.code_cache().folder)"
        )
        return python(site, "-c", code).stdout

    seen = [cache()]
    assert cache() == seen[0]
    for name, text in (("__init__.py", "A = 1"), ("places.json", "[1]"), ("places.json", "[1, 2]")):
        (site / "total_station" / name).write_text(text)
        seen.append(cache())
    assert len(set(seen)) == 4


def renamed(name, old="", new=""):
    return CODE.replace(old, new).replace("total_station", name).replace("prism", name)


def test_broken_and_clashing_packages_are_named_and_left_out(site):
    source, key = 'api.Module(\n    "total_station"', 'api.Input(\n    "prism"'
    flag, topic = 'api.Table(\n        "prism"', 'Prism,\n    "prism"'
    cases = {
        "absent": (
            "import no_such_module",
            "ModuleNotFoundError: No module named 'no_such_module'",
        ),
        "garbled": ("def (", "SyntaxError"),
        "empty": ("", "empty has no MODULE"),
        "early": ("from ins_node import Config", "must not import Config or Navigator"),
        "group": (renamed("group", source, 'api.Module("imu"'), "name 'imu' is taken by ins_node"),
        "spaced": (renamed("spaced", source, 'api.Module("a b"'), "'a b' is not of lower-case"),
        "key": (renamed("key", key, 'api.Input("gnss"'), "input 'gnss' is taken"),
        "aids": (renamed("mine", flag, 'api.Table("ranges"'), "flag '--ranges' is taken"),
        "ours": (renamed("ours", flag, 'api.Table("out"'), "flag '--out' is taken"),
        "topic": (renamed("topic", topic, 'Prism, "/gnss/fix"'), "topic 'gnss/fix' is taken"),
        "bare": (renamed("bare", "sigma: float = api", "sigma: float = 1 #"), "not a dataclass of"),
        "twin": (CODE, "name 'total_station' is taken by the package total.station"),
    }
    for package, (code, _) in cases.items():
        install(site, package, code)
    code = "from ins_node import Config, Navigator; print(*Navigator().config.parameters())"
    done = python(site, "-c", code)
    assert "total_station.sigma" in done.stdout
    assert len(done.stderr.splitlines()) == len(cases)
    assert python(site, "-m", "ins_node", "--version").stderr == done.stderr
    for package, (_, cause) in cases.items():
        assert re.search(f"of the package {package} is not used: .*{cause}", done.stderr), package


def test_every_name_of_ours_counts_as_taken():
    """Add a new one to `_OURS` in plugins.py."""
    ours = {("name", name) for name in dir(Config()) if not name.startswith("_")}
    for command in (replay, play, calibrate):
        command.configure(parser := argparse.ArgumentParser())
        ours |= {("flag", flag) for flag in parser._option_string_actions if flag != "-h"}
    ours |= {("topic", topic.name.strip("/").partition("/")[0]) for topic in TOPICS.values()}
    assert ours - plugins.owners_of(registry.modules()).keys() == set()


def test_the_page_explains_every_public_name():
    reference = PAGE.read_text().partition("## Reference")[2]
    assert [name for name in api.__all__ if not re.search(rf"[`\[ ]{name}[`(,)]", reference)] == []


def test_a_type_of_its_own_is_decoded_by_the_bags_definition(tmp_path, rosbags):
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, one, several = get_typestore(Stores.ROS2_JAZZY), "uwb/msg/Echo", "uwb/msg/Echoes"
    store.register(get_types_from_msg("uint8 GOOD=1\nstring id\nfloat32 metres", one))
    store.register(get_types_from_msg("std_msgs/Header header\nEcho[] echoes", several))
    stamp = store.types["builtin_interfaces/msg/Time"](3, 4)
    header = store.types["std_msgs/msg/Header"](stamp, "tag")
    payload = store.serialize_cdr(
        store.types[several](header, [store.types[one]("a", 2.5)]), several
    )
    with Writer(tmp_path / "bag", version=9) as bag:
        bag.write(bag.add_connection("/uwb", several, typestore=store), 1, payload)
    storages = BagFiles(tmp_path / "bag", pytest.fail).storages
    message = Decoder(storages).decode(next(iter(storages[0].counts)), bytes(payload))
    assert (api.stamp_ns(message.header), message.echoes[0].metres) == (3 * 10**9 + 4, 2.5)

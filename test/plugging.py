"""Installs packages of aids outside the checkout, among them that of docs/adding-an-aid.md."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from driving import simulated
from sensing import Senses

PAGE = Path(__file__).parent.parent / "docs/adding-an-aid.md"
STATION, CONSTANT_M = [8, 6, 2], 0.15


def listings():
    """The page's code, by title."""
    found = defaultdict(str)
    for title, code in re.findall(
        r'^```\w+ title="(.*?)"\n(.*?)^```', PAGE.read_text(), re.S | re.M
    ):
        found[title] += code
    return found


def install_tutorial(folder):
    """With the steps of setuptools that pip and colcon run, which need no network."""
    pytest.importorskip("setuptools")
    source, site = folder / "source", folder / "site"
    (source / "total_station").mkdir(parents=True)
    for name in ("setup.py", "total_station/__init__.py", "total_station/aid.py"):
        (source / name).write_text(listings()[name])
    words = ["setup.py", "build_py", "-d", site, "install_egg_info", "-d", site]
    subprocess.run([sys.executable, *words], cwd=source, check=True, capture_output=True)
    return site


def install(site, package, code):
    """A package of one module, as a wheel leaves it."""
    (info := site / f"{package}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[ins_node.aids]\n{package}_aid = {package}\n")
    (site / f"{package}.py").write_text(code)


def finding(site):
    return {"PYTHONPATH": os.pathsep.join([str(site), *filter(None, sys.path)])}


def surveyed(duration_s):
    """A drive, and where the total station sees its prism. One reading is wrong."""
    trip = simulated("drive", "consumer", duration_s, rate_hz=25)
    senses = Senses(trip)
    sight = senses.position - STATION
    seen = senses.position + CONSTANT_M * sight / np.linalg.norm(sight, axis=1, keepdims=True)
    seen[70] += 30
    return trip, senses, seen + senses.noise(0.02)

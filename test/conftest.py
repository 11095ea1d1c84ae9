"""Fixtures for the reference material in ../shared, and settings for every test."""

import os
import sys
from pathlib import Path

# Humble's pytest is too old for the `pythonpath` setting.
HERE = Path(__file__).resolve().parent
sys.path[:0] = map(str, (HERE.parent, HERE, HERE / "ros"))

from ins_node.environment import extras

extras.use()

import pytest
from hypothesis import settings
from replaying import replayed as replayed
from replaying import simulated as simulated

from benchmarks import reference
from benchmarks.reference import SHARED
from ins_node._compiled import why_no_numba

# Set before any test starts ROS: keep DDS on this machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _skip_only_itself(outcome, parent, **path):
    """launch_testing imports each file before pytest does. A skip there would end the whole run."""
    if outcome.excinfo and issubclass(outcome.excinfo[0], pytest.skip.Exception):
        outcome.force_result(pytest.Module.from_parent(parent, **path))


if hasattr(pytest, "version_tuple"):  # from pytest 7 on

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(module_path, parent):
        _skip_only_itself((yield), parent, path=module_path)

else:

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(path, parent):
        _skip_only_itself((yield), parent, fspath=path)


def pytest_runtest_setup(item):
    asked_for_plain = "INS_NODE_NO_NUMBA" in os.environ
    if item.get_closest_marker("long") and not asked_for_plain and (why := why_no_numba()):
        pytest.skip(f"it is long, and {why}")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the reference material in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def truth(shared):
    return reference.load("truth")


@pytest.fixture(scope="session")
def score(shared):
    return reference.load("score")


@pytest.fixture
def rosbags():
    """rosdep does not install it."""
    return pytest.importorskip("rosbags")

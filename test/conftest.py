"""Fixtures for the reference material in ../shared, and settings for every test."""

import os

import pytest
from hypothesis import settings
from replaying import replayed as replayed
from replaying import simulated as simulated

from benchmarks import reference
from benchmarks.reference import SHARED

# Set before any test starts ROS: keep DDS on this machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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

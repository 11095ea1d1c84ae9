"""Replays of measurements held in memory."""

import dataclasses
import itertools

import pytest

from ins_node.config.parameters import Config
from ins_node.inertial.sensor import GRADES
from ins_node.replay.run import replay
from ins_node.simulator import Simulator


@dataclasses.dataclass
class InMemory:
    """Stands in for a Recording."""

    measurements: list
    paths: list
    topics: dict
    warnings: tuple = ()
    fraction_done: float = 0.0
    units: tuple = ()

    def formats(self, config):
        return []

    def with_arrivals(self, config):
        return ((measurement, None) for measurement in self.measurements)


@pytest.fixture(scope="session")
def simulated():
    """The measurements of a run at 50 Hz, in the order in which a recording gives them."""

    def measurements(scenario="drive", grade="industrial", block=500, **settings):
        settings = {"duration_s": 40, "rest_s": 8, "rate_hz": 50, "wheel_rate_hz": 0} | settings
        chunks = Simulator(scenario, GRADES.get(grade), **settings).chunks(block)
        return [one for chunk in chunks for one in (*chunk.fixes, *chunk.speeds, chunk.imu)]

    return measurements


@pytest.fixture
def replayed(tmp_path):
    """Gives the folder of results and the summary."""
    numbers = itertools.count()

    def run(measurements, parameters=None, name="imu.csv", topics=None, **options):
        folder = tmp_path / f"result{next(numbers)}"
        recording = InMemory(measurements, [tmp_path / name], topics or {})
        config = Config.from_parameters({"imu.grade": "industrial"} | (parameters or {}))
        return folder, replay(recording, config, folder, **options)

    return run

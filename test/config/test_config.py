"""The parameter schema, the shipped files, and the table in the docs."""

from pathlib import Path

import pytest

from ins_node import Config, InsError
from ins_node.analysis import demo_drive
from ins_node.config.parameter_file import read_parameter_file
from tools import parameter_table

ROOT = Path(__file__).parents[2]


def test_numbers_in_any_spelling():
    config = Config.from_parameters(
        {"initial": {"latitude": 45, "longitude": "1e-3"}, "imu.mount_rpy": [180, 0.5, "0"]}
    )
    assert (config.initial.latitude, config.initial.longitude) == (45.0, 0.001)
    assert config.imu.mount_rpy == (180.0, 0.5, 0.0)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"imu.grad": "tactical"}, "'imu.grad'. The nearest is imu.grade"),
        ({"latitude": 1}, "The nearest is initial.latitude"),
        ({"initial.latitude": 91}, "initial.latitude must be a number from -90 to 90 deg"),
        ({"initial.heading": float("nan")}, "initial.heading must be"),
        ({"initial.heading": True}, "initial.heading must be"),
        ({"imu.grade": "best"}, "one of consumer, industrial, tactical, navigation"),
        ({"imu.mount_xyz": [1, 2]}, "three numbers"),
        ({"hold_altitude": "yes please"}, "true or false"),
        ({"initial.latitude": 1}, "together"),
        ({"imu.stamp_source": "rate"}, "imu.rate must be set"),
        ({"frames.odom": "map"}, "must all differ"),
        ({"imu": {"grade": "tactical"}, "imu.grade": "tactical"}, "given twice"),
    ],
)
def test_errors_name_the_key(parameters, message):
    with pytest.raises(InsError, match=message):
        Config.from_parameters(parameters)


def test_the_parameters_in_force_give_the_same_navigator():
    config = Config.from_parameters({"imu.grade": "tactical", "imu.gyro_noise": 0.01})
    again = Config.from_parameters(config.parameters())
    assert (again.sensor, again.parameters()) == (config.sensor, config.parameters())
    assert (config.sensor.gyro_noise, config.sensor.gyro_bias) == (0.01, 1.0)


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_shipped_files_are_valid_for_any_node_name(path):
    assert "\n/**:\n" in path.read_text()
    assert Config.from_parameters(read_parameter_file(path)).alignment_duration_s > 0


def test_both_demos_have_the_same_parameters():
    assert read_parameter_file(ROOT / "config/demo.yaml") == demo_drive.PARAMETERS


def test_the_docs_hold_the_current_table():
    assert parameter_table.table() in (ROOT / "docs/parameters.md").read_text()

"""Kalibr's noise figures, against the sensor model's own conversions to SI units."""

import math

import pytest

from ins_node.config.parameter_file import ParameterFile
from ins_node.config.parameters import Config
from ins_node.errors import InsError

FIGURES = """gyroscope_noise_density: 1.7e-04
accelerometer_noise_density: 2.0e-3  # continuous
gyroscope_random_walk: 2e-05
accelerometer_random_walk: 3.0e-3
rostopic: /imu0
update_rate: 200.0
"""
CHAIN = "%YAML:1.0\nimu0:\n  T_i_b: [[1, 0], [0, 1.0]]\n  time_offset: 0.0\n  " + FIGURES.replace(
    "\n", "\n  "
)


def read(tmp_path, text):
    (tmp_path / "imu.yaml").write_text(text)
    warnings = []
    return ParameterFile(tmp_path / "imu.yaml").values(warnings.append), warnings


@pytest.mark.parametrize("text", [FIGURES, CHAIN], ids=["plain", "chain"])
def test_the_filter_gets_kalibr_s_densities(tmp_path, text):
    values, warnings = read(tmp_path, text)
    sensor = Config.from_parameters(values).sensor
    walk = math.sqrt(2 / sensor.bias_correlation_time)
    assert (
        sensor.gyro_noise_rad_per_root_s,
        sensor.accel_noise_mps_per_root_s,
        sensor.gyro_instability_rad_per_s * walk,
        sensor.accel_instability_mps2 * walk,
    ) == pytest.approx((1.7e-4, 2e-3, 2e-5, 3e-3), rel=1e-5)
    assert warnings == []


def test_what_is_not_taken_is_named(tmp_path):
    text = CHAIN.replace("offset: 0.0", "offset: 0.1") + "\nimu1:\n  gyroscope_noise_density: 1.0\n"
    values, (warning,) = read(tmp_path, text)
    assert values == read(tmp_path, FIGURES)[0]
    assert "imu0.time_offset, imu1.gyroscope_noise_density" in warning
    with pytest.raises(InsError, match="line 1: gyroscope_noise_density must be a number"):
        read(tmp_path, FIGURES.replace("1.7e-04", "1,7e-04"))

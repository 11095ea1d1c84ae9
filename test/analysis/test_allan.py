"""`ins allan`: what it recovers, what it admits that it cannot, and what it says of north."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from ins_node.analysis.allan import summary
from ins_node.analysis.allan.analysis import analyse
from ins_node.analysis.allan.deviation import allan_deviation
from ins_node.analysis.allan.rest import at_rest
from ins_node.cli import main
from ins_node.config.parameter_file import read_parameter_file
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.inertial.sensor import GRADES
from ins_node.simulator import corrupt, simulate

allantools = pytest.importorskip("allantools")
LATITUDE_DEG = 47.0  # the simulator's


@cache
def ideal(scenario, duration_s, rate_hz):
    quick = {"sampling": "instant", "gnss_rate_hz": 0, "wheel_rate_hz": 0}
    return simulate(scenario, duration_s=duration_s, rate_hz=rate_hz, **quick).imu


def recorded(sensor, duration_s, rate_hz, seed=0, scenario="rest"):
    imu = corrupt(ideal(scenario, duration_s, rate_hz), sensor, seed)
    return (imu.stamp_ns - imu.stamp_ns[0]) / 1e9, np.hstack([imu.gyro, imu.accel])


def analysed(*arguments, given=None, latitude_deg=LATITUDE_DEG, **settings):
    return analyse(at_rest(*recorded(*arguments, **settings)), given or {}, latitude_deg)


def allan(source, folder, *words):
    return main(["allan", str(source), "--out", str(folder), *words])


def said(capsys):
    captured = capsys.readouterr()
    return " ".join((captured.out + captured.err).split())


def written(folder):
    return Config.from_parameters(read_parameter_file(folder / "params.yaml"))


def write_csv(path, time_s, readings):
    header = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
    np.savetxt(path, np.c_[time_s + 1, readings], "%.9g", ",", header=header, comments="")
    return path


def test_the_curve_by_octaves_is_the_full_overlapping_one():
    readings = recorded(GRADES["consumer"], 1800, 10)[1][:, :3]
    curve = allan_deviation(readings, 10.0)
    tau_s, full = allantools.oadev(readings[:, 1], 10.0, "freq", curve.tau_s)[:2]
    np.testing.assert_allclose(curve.tau_s, tau_s)
    np.testing.assert_allclose(curve.axes[:, 1], full, rtol=0.03)


@pytest.mark.parametrize(
    ("grade", "hours", "rate_hz", "seeds"),
    [
        ("consumer", 4, 2, 12),
        ("industrial", 8, 1, 8),
        ("tactical", 24, 1, 4),
        ("navigation", 100, 1, 1),
    ],
)
def test_noise_and_instability_are_recovered(grade, hours, rate_hz, seeds):
    true = GRADES[grade]
    for seed in range(seeds):
        result = analysed(true, hours * 3600, rate_hz, seed)
        found = result.config.sensor
        for name in "gyro", "accel":
            noise, wander = f"{name}_noise", f"{name}_bias_instability"
            assert getattr(found, noise) == pytest.approx(getattr(true, noise), rel=0.1)
            assert getattr(result.measured, wander) == pytest.approx(getattr(true, wander), rel=0.3)
        assert result.gyro.wander_is == result.accel.wander_is == "measured"
        assert found.bias_correlation_time == pytest.approx(true.bias_correlation_time, rel=0.5)
        assert len(summary.caveats(result)) == 1  # the one on bias at switch-on


@pytest.mark.parametrize(("duration_s", "rate_hz"), [(120, 100), (1800, 10)])
def test_a_short_recording_gives_white_noise_and_says_that_it_is_short(duration_s, rate_hz):
    for seed in range(6):
        result = analysed(GRADES["consumer"], duration_s, rate_hz, seed)
        sensor = result.config.sensor
        assert (sensor.gyro_noise, sensor.accel_noise) == pytest.approx((0.5, 0.15), rel=0.1)
        assert sensor.gyro_bias_instability >= 30
        assert "too short to settle the bias instability of the gyros" in summary.caveats(result)[0]


def test_quantisation_is_not_taken_for_white_noise():
    time_s, readings = recorded(GRADES["tactical"], 1800, 10)
    pulses = np.repeat([np.radians(10 / 3600), 1e-3], 3) * 10  # 10 arc seconds, 1 mm/s
    counted = np.diff(np.round(np.cumsum(readings, axis=0) / pulses), axis=0) * pulses
    sensor = analyse(at_rest(time_s[1:], counted), {}, LATITUDE_DEG).measured
    assert (sensor.gyro_noise, sensor.accel_noise) == pytest.approx((0.05, 0.03), rel=0.1)


def test_a_swaying_base_gives_upper_limits():
    result = analysed(GRADES["tactical"], 1800, 10, scenario="sway")
    assert 0.05 < result.measured.gyro_noise < 0.1
    assert 0.03 < result.measured.accel_noise < 0.06
    assert "its base tilts" in summary.caveats(result)[0]
    assert "at most" in summary.summary(result)


def test_the_answer_on_north():
    def verdict(sensor, **settings):
        return summary.north_verdict(analysed(sensor, 1800, 10, **settings))

    # 0.0104 deg/h of bias and 0.0059 of noise, against 10.26 deg/h of level Earth rate.
    assert "Yes: to 0.067 deg (1 sigma) after 600 s" in verdict(GRADES["navigation"])
    assert "No: north shows as 10.3 deg/h" in verdict(GRADES["consumer"])
    assert "No: the navigator does not try" in verdict(GRADES["navigation"], latitude_deg=-88)
    assert "assumed" in verdict(GRADES["navigation"], latitude_deg=None)
    assert "does not rule it out" in verdict(GRADES["navigation"], given={"imu.gyro_bias": 5})
    # Its Allan curve is that of a gyro that finds north. Only the mean gives it away.
    assert "No:" in verdict(dataclasses.replace(GRADES["navigation"], gyro_bias=50))


def test_the_answer_on_turning():
    def text(sensor, **settings):
        whole = " ".join(summary.summary(analysed(sensor, 600, 10, **settings)).split())
        return whole.partition("north by turning? ")[2]

    figures = {"gyro_noise": 0.06, "gyro_bias": 50.0, "gyro_bias_instability": 1.0}
    fine = dataclasses.replace(GRADES["industrial"], **figures)
    said = text(fine, given={"imu.gyro_bias_instability": 1.0})
    assert said.startswith("Yes, whatever its bias at switch-on: to 2.")
    assert "after 2 min, and to 0.4" in said
    assert "which this recording did not settle" in said
    assert text(GRADES["consumer"]).startswith("No: with half a turn")
    assert text(fine, latitude_deg=88).startswith("No, not this near the pole")


def test_the_bias_seen_never_exceeds_the_true_one():
    sensor = dataclasses.replace(GRADES["navigation"], gyro_bias=3)
    still = ideal("rest", 1800, 10).gyro[0]
    for seed in range(6):
        bias = recorded(sensor, 1800, 10, seed)[1][:, :3].mean(axis=0) - still
        true_deg_per_h = np.degrees(np.sqrt(np.mean(bias**2))) * 3600
        assert 0 < analysed(sensor, 1800, 10, seed).measured.gyro_bias <= true_deg_per_h


def test_gaps_repeats_bursts_and_a_nudge():
    time_s, readings = recorded(GRADES["consumer"], 120, 100)
    time_s = np.floor(time_s * 25 + 1e-6) / 25  # four samples to a stamp
    time_s[6000:] += 30
    readings[500, 1] = np.nan
    readings[9000:9050, 0] += 0.01
    order = np.insert(np.arange(len(time_s)), 100, 100)
    rest = at_rest(time_s[order], readings[order])
    assert rest.rate_hz == pytest.approx(100, rel=1e-3)
    left_out, closed, nudged = rest.warnings
    assert "2 samples" in left_out
    assert "30 s" in closed
    assert "not quite at rest" in nudged


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t, r: (t[:500], r[:500]), "too short: 4.99 s"),
        (lambda t, r: (t[:1], r[:1]), "too short"),
        (lambda t, r: (t, r * np.nan), "0 usable samples"),
        (lambda t, r: (t * 0, r), "stamps do not advance"),
        (lambda t, r: (t, r / (1, 1, 1, 9.8, 9.8, 9.8)), "imu.accel_unit"),
        (lambda t, r: (t, r + (0, 0, 0.5, 0, 0, 0)), "steady"),
        (lambda t, r: (t, r * (0, 0, 0, 1, 1, 1)), "gyros show no noise"),
        (lambda t, r: (t, r + np.sin(t)[:, None]), "never still"),
    ],
)
def test_unusable_samples_are_refused_with_the_cause(spoil, cause):
    with pytest.raises(InsError, match=cause):
        analyse(at_rest(*spoil(*recorded(GRADES["consumer"], 120, 100))), {}, None)


def test_the_command_from_a_bag_to_a_parameter_file(tmp_path, capsys):
    words = "simulate rest --duration 100 --rate 50 --format mcap --set imu.gyro_noise=1.2 --out"
    assert main([*words.split(), str(tmp_path)]) == 0
    out = tmp_path / "noise"
    assert allan(tmp_path / "bag", out, "--config", str(tmp_path / "params.yaml")) == 0
    assert "Can it find north at latitude 47 deg? No" in said(capsys)
    assert written(out).sensor.gyro_noise == pytest.approx(1.2, rel=0.1)
    assert written(out).vehicle == "wheeled"
    assert (out / "allan.png").read_bytes().startswith(b"\x89PNG")
    curves = np.genfromtxt(out / "allan.csv", delimiter=",", names=True)
    assert curves["gyro_x"][0] == pytest.approx(np.radians(1.2) / 60 / np.sqrt(0.02), rel=0.05)
    assert allan(tmp_path / "bag", out) == 1
    assert "--overwrite" in said(capsys)


@pytest.mark.filterwarnings("error:Glyph")
def test_units_rate_and_a_file_name_that_looks_like_mathematics(tmp_path):
    time_s, readings = recorded(GRADES["consumer"], 120, 100)
    in_units = readings * np.repeat([np.degrees(1), 1 / 9.80665], 3)
    source = write_csv(tmp_path / "$x^{ 静 $.csv", time_s * 3, in_units)
    settings = "imu.gyro_unit=deg/s imu.accel_unit=g imu.stamp_source=rate imu.rate=100"
    assert allan(source, tmp_path / "out", *(f"--set={s}" for s in settings.split())) == 0
    sensor = written(tmp_path / "out").sensor
    assert (sensor.gyro_noise, sensor.accel_noise) == pytest.approx((0.5, 0.15), rel=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--latitude 100", "--latitude"),
        ("--start 9 --end 3", "--start"),
        ("--start 500", "the last is at 19.99 s"),
        ("--set imu.stamp_source=receive", "no times of arrival"),
    ],
)
def test_bad_options_are_named(tmp_path, capsys, words, cause):
    source = write_csv(
        tmp_path / "imu.csv", *(a[:2000] for a in recorded(GRADES["consumer"], 120, 100))
    )
    assert allan(source, tmp_path / "out", *words.split()) == 1
    assert cause in said(capsys)
    assert not list(tmp_path.glob("out/*"))


def test_the_laser_gyro_finds_north_despite_its_swaying_base(data, tmp_path, capsys):
    assert allan(data / "laser_gyro" / "imu.csv.gz", tmp_path, "--latitude", "34.246") == 0
    text = said(capsys)
    assert "Yes:" in text
    assert "its base tilts" in text
    assert written(tmp_path).imu.grade == "navigation"
    assert written(tmp_path).sensor.gyro_noise < 0.005  # taken as still, it would show 0.5


@pytest.mark.parametrize(("name", "still_s"), [("car", 34), ("handheld_02", 26)])
def test_a_recording_in_motion_is_refused_with_advice_that_works(
    data, tmp_path, capsys, name, still_s
):
    source = data / name / "imu.csv.gz"
    assert allan(source, tmp_path) == 1
    refusal, advice = said(capsys).removesuffix(".").split(", pass ")
    assert "not at rest" in refusal
    assert float(advice.split()[-1]) >= still_s - 2
    assert allan(source, tmp_path, *advice.split()) == 0
    text = said(capsys)
    assert "No:" in text
    assert "too short" in text
    assert written(tmp_path).imu.grade in ("consumer", "industrial")

"""`ins params`, and presets by name."""

import re
from pathlib import Path

import pytest

from ins_node.cli import main
from ins_node.config import presets
from ins_node.config.parameter_file import ParameterFile
from ins_node.config.parameters import Config

NAMES = sorted(path.stem for path in (Path(__file__).parents[2] / "config").glob("*.yaml"))


@pytest.fixture
def printed(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main(["params", *words]) == 0
        return capsys.readouterr().out

    return run


def loaded(path):
    file = ParameterFile(path)
    assert not list(file.mixed_lists())
    return Config.from_parameters(file.values(pytest.fail))


def test_it_lists_every_parameter_or_those_asked_for(printed):
    firsts = [name for name in Config().parameters() if not re.search(r"_\d\.", name)]
    assert re.findall(r"^(\S+):", printed(), re.MULTILINE) == firsts
    assert "gnss_2" in printed() and "gnss_2.delay: " in printed("gnss_2")
    text = printed("GYRO_NOISE", "--set", "imu.grade=navigation")
    assert re.findall(r"^\S.*", text, re.MULTILINE) == ["imu.gyro_noise: 0.002"]
    assert "deg/sqrt(h)" in text


@pytest.mark.parametrize("name", NAMES)
def test_the_template_of_a_preset_means_the_same(printed, name):
    assert name in printed("--presets")
    Path("mine.yaml").write_text(printed("--template", "--config", name))
    assert loaded(Path("mine.yaml")) == loaded(presets.shipped()[name])


def test_any_line_of_the_template_may_be_switched_on(printed):
    text = printed("--template", "--set", "frames.map='#: 1'", "--set", "imu.mount_xyz=[1,0,1e-7]")
    Path("mine.yaml").write_text(re.sub(r"(?m)^    # ", "    ", text))
    given = {"frames.map": "#: 1", "imu.mount_xyz": [1, 0, 1e-7]}
    assert loaded(Path("mine.yaml")).parameters() == Config.from_parameters(given).parameters()


def test_a_file_wins_over_a_preset_but_a_folder_does_not(printed):
    Path("marine").mkdir()
    Path("gyrocompass").write_text("/**: {ros__parameters: {vehicle: handheld}}")
    assert "vehicle: marine" in printed("vehicle", "--config", "marine")
    assert "vehicle: handheld" in printed("vehicle", "--config", "gyrocompass")


def test_mistakes_name_what_there_is(printed, capsys):
    assert main(["params", "gyro_nose"]) == 1
    assert "imu.gyro_noise" in capsys.readouterr().err
    assert main(["params", "--config", "marine.yaml"]) == 1  # a file of the user's is missing
    with pytest.raises(SystemExit):
        main(["params", "--config", "boat"])
    assert ", ".join(NAMES) in capsys.readouterr().err

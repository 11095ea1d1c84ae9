"""An installation that is incomplete or broken, and words that are meant for ROS."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ins_node.cli import main

ROOT = Path(__file__).parents[2]


def ins(*words, python=sys.executable, **environment):
    command = [python, "-m", "ins_node", *map(str, words)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize("words", [["doctor", "--no-robot"], ["compile"]])
def test_an_old_transforms3d_gets_one_clear_message(tmp_path, words):
    """Humble's fails in this way, on a name that numpy 1.24 dropped."""
    (tmp_path / "transforms3d.py").write_text("import numpy\nnumpy.dropped_name\n")
    done = ins(*words, PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}")
    text = " ".join((done.stdout + done.stderr).split())
    assert done.returncode == 1
    assert "Traceback" not in text
    assert text.count("does not work with numpy") == text.count("`ins extras`") == 1


def test_the_doctor_says_why_it_would_be_plain_python(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('needs another numpy')")
    done = ins(
        "doctor", "--no-robot", PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}", INS_NODE_NO_NUMBA="0"
    )
    assert done.returncode == 0
    assert "numba cannot be imported (needs another numpy)" in " ".join(done.stdout.split())


def test_a_replay_refuses_ros_arguments_and_warns_of_a_mixed_list(tmp_path, capsys):
    file = tmp_path / "robot.yaml"
    file.write_text("/**: {ros__parameters: {imu: {mount_xyz: [0, 0, 0.1]}}}")
    words = ["replay", str(tmp_path / "absent.csv"), "--out", str(tmp_path), "--config", str(file)]
    assert main([*words, "--ros-args", "-p", "vehicle:=wheeled"]) == 1
    assert "takes no --ros-args" in capsys.readouterr().err
    assert main([*words, "--ros-args", "-r", "__node:=named_by_launch"]) == 1
    said = capsys.readouterr().err
    assert "ROS will not start the node with this file" in said
    assert "absent.csv" in said

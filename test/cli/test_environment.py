"""An installation that is incomplete or broken, and words that are meant for ROS."""

import os
import subprocess
import sys
import zipfile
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


def wheel(folder, name, version, requires=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as archive:
        info = f"{name}-{version}.dist-info"
        archive.writestr(f"{name}.py", "")
        archive.writestr(f"{info}/RECORD", "")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        needs = f"Requires-Dist: {requires}\n" if requires else ""
        text = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}"
        archive.writestr(f"{info}/METADATA", text)


@pytest.mark.long
def test_extras_go_into_a_folder_of_their_own_and_never_change_numpy(tmp_path):
    import numpy

    wheel(tmp_path, "numpy", numpy.__version__)
    wheel(tmp_path, "numpy", "99.0")
    wheel(tmp_path, "speedy", "1.0", "numpy")
    wheel(tmp_path, "speedy", "2.0", "numpy>=99")
    code = (
        f"import sys; sys.path += {[str(ROOT), str(Path(numpy.__file__).parents[1])]}\n"
        "from importlib.metadata import version; from ins_node.environment import extras\n"
        "extras.install(['speedy']); extras.use(); import speedy\n"
        "print(version('speedy'), version('numpy'), speedy.__file__)"
    )
    local = {"XDG_DATA_HOME": str(tmp_path), "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path)}
    system_python = Path(sys.base_prefix, "bin/python3")
    done = subprocess.run([system_python, "-c", code], env=local, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    speedy, kept, file = done.stdout.splitlines()[-1].split()
    assert (speedy, kept) == ("1.0", numpy.__version__)
    assert tmp_path / "ins_node" in Path(file).parents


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

"""`ins extras`, with real pip and wheels that are made here."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy
import pytest
from packaging.requirements import Requirement

from ins_node.doctor import self_tests
from ins_node.environment import extras, installer

ROOT = Path(__file__).parents[2]
REFUSES = "raise ImportError('needs another numpy')"
CRASHES = "import os; os.kill(os.getpid(), 9)"
PYTHON = Path(sys.base_prefix, "bin/python3")


def wheel(folder, name, version, requires="", source=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as archive:
        info = f"{name}-{version}.dist-info"
        archive.writestr(f"{name}.py", source)
        archive.writestr(f"{info}/RECORD", f"{name}.py,,\n{info}/METADATA,,\n{info}/WHEEL,,\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        needs = f"Requires-Dist: {requires}\n" if requires else ""
        text = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}"
        archive.writestr(f"{info}/METADATA", text)


def run(folder, code):
    """As on a robot, with the system's Python, but for the wheels in `folder`."""
    wheel(folder, "numpy", numpy.__version__)
    start = (
        f"import sys; sys.path += {[str(ROOT), str(Path(numpy.__file__).parents[1])]}\n"
        "from importlib.metadata import version\n"
        "from ins_node.environment import extras, installer; extras.use()\n"
    )
    local = {"XDG_DATA_HOME": str(folder), "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(folder)}
    local["PIP_CONFIG_FILE"] = os.devnull
    return subprocess.run([PYTHON, "-c", start + code], env=local, capture_output=True, text=True)


@pytest.mark.long
def test_only_what_works_is_kept_in_a_folder_of_its_own_and_numpy_never_changes(tmp_path):
    wheel(tmp_path, "numpy", "99.0")
    wheel(tmp_path, "speedy", "1.0", "numpy")
    wheel(tmp_path, "speedy", "1.1", "numpy", REFUSES)
    wheel(tmp_path, "speedy", "2.0", "numpy>=99")
    wheel(tmp_path, "hopeless", "1.0", source=CRASHES)
    earlier = Path(extras.packages_in(tmp_path / "ins_node" / extras.folder().name))
    earlier.mkdir(parents=True)
    (earlier / "speedy.py").write_text(REFUSES)

    done = run(tmp_path, "installer.install(['speedy', 'hopeless'])")
    assert "speedy 1.1 does not work (ImportError: needs another numpy)" in done.stdout
    assert "InsError: hopeless 1.0 does not work (it crashed" in done.stderr
    done = run(
        tmp_path, "import speedy; print(version('speedy'), version('numpy')); import hopeless"
    )
    assert done.stdout.split() == ["1.0", numpy.__version__]
    assert "No module named 'hopeless'" in done.stderr
    assert (earlier / "speedy.py").read_text() == ""
    assert len(list((tmp_path / "ins_node").iterdir())) == 1


@pytest.mark.parametrize(
    ("numpy_version", "package", "release", "allowed"),
    [
        ("1.21.5", "numba", "0.58.0", False),
        ("1.21.5", "numba", "0.57.1", True),
        ("1.26.4", "pyarrow", "26.0.0", False),
        ("2.3.0", "pyarrow", "26.0.0", True),
    ],
)
def test_releases_that_refuse_a_numpy_are_not_asked_for(numpy_version, package, release, allowed):
    wanted = map(Requirement, installer.requirements_beside(numpy_version))
    assert [release in each.specifier for each in wanted if each.name == package] == [allowed]


def test_an_interrupted_installation_leaves_the_earlier_one(tmp_path):
    (earlier := tmp_path / "ins_node" / extras.folder().name).mkdir(parents=True)
    (earlier / "kept").touch()
    code = (
        "import signal; sys.addaudithook("
        "lambda event, _: event == 'subprocess.Popen' and signal.raise_signal(signal.SIGINT))\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); installer.install(['speedy'])"
    )
    assert "KeyboardInterrupt" in run(tmp_path, code).stderr
    assert sorted((tmp_path / "ins_node").rglob("*")) == [earlier, earlier / "kept"]


@pytest.mark.parametrize("package", [*extras.PURPOSES, "transforms3d"])
def test_a_self_test_passes_a_sound_package_and_fails_one_that_only_imports(monkeypatch, package):
    pytest.importorskip(package)
    self_tests.run(package)
    for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, package, type(sys)(package))
    with pytest.raises(SystemExit, match=package):
        self_tests.run(package)

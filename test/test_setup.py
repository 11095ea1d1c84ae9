"""The set-up script says what a machine lacks."""

import os
import platform
import subprocess
import sys
from contextlib import nullcontext

import pytest

from tools import count_tests, setup_env


def test_an_unsupported_platform(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(SystemExit, match=r"aarch64\. Install ROS 2"):
        setup_env.check_wheels_can_run()


def test_a_missing_compiler(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(setup_env.sys, "version_info", (3, 12, 0))
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(SystemExit, match="apt install build-essential"):
        setup_env.check_wheels_can_run()


def test_a_folder_that_is_no_environment_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(SystemExit, match=r"left alone|python3-venv"):
        setup_env.create(tmp_path, "none", [])
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_a_file_that_skips_under_launch_testing_leaves_the_others_to_run(tmp_path):
    """launch_testing imports each file as pytest comes to it, and lets a skip through."""
    (tmp_path / "importer.py").write_text(
        "import pytest\n"
        "def pytest_pycollect_makemodule(parent):\n"
        "    pytest.importorskip('no_such_package')\n"
    )
    words = ["-p", "importer", "test/test_docs.py", "--collect-only", "-q"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_ADDOPTS": ""}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *words],
        env=environment,
        cwd=setup_env.ROOT,
        capture_output=True,
    )
    assert b"test_docs.py::test_" in done.stdout


@pytest.mark.parametrize(
    ("cases", "fails"),
    [(["<skipped/>"], True), ([], True), (["", "<failure/>"], True), (["", "<skipped/>"], False)],
)
def test_a_run_of_no_tests_is_a_failure(tmp_path, cases, fails):
    body = "".join(f"<testcase>{case}</testcase>" for case in cases)
    (report := tmp_path / "pytest.xml").write_text(f"<testsuite>{body}</testsuite>")
    with pytest.raises(SystemExit) if fails else nullcontext():
        count_tests.main(report)

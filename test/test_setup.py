"""The set-up script says what a machine lacks."""

import platform

import pytest

from tools import setup_env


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

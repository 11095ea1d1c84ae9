"""What a killed run leaves behind goes with the next one, and a live run is left alone."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from ins_node.errors import InsError
from ins_node.formats.output_folder import staged

WRITER = """
import sys
from pathlib import Path
from ins_node.formats.output_folder import staged
with staged(Path(sys.argv[1]), ["slow.txt"], False) as scratch:
    (scratch / "slow.txt").write_text("whole")
    print(flush=True)
    sys.stdin.read()
"""


def write(folder, names, name, overwrite):
    with staged(folder, names, overwrite) as scratch:
        (scratch / name).touch()


@pytest.mark.parametrize("killed", [False, True])
def test_a_second_run(tmp_path, killed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], **pipes) as first:
        first.stdout.readline()
        if killed:
            first.kill()
            first.wait()
        assert len(list(tmp_path.glob(".incomplete-*"))) == 1
        with staged(tmp_path, ["quick.txt"], False) as scratch:
            (scratch / "quick.txt").touch()
    assert {path.name for path in tmp_path.iterdir()} == {"quick.txt", *["slow.txt"] * (not killed)}


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_run_under_way_bars_the_same_results_until_it_is_killed(tmp_path, overwrite):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(InsError, match="Another run is writing"):
            write(tmp_path, ["other.txt", "slow.txt"], "other.txt", overwrite)
        first.kill()
    write(tmp_path, ["other.txt", "slow.txt"], "other.txt", overwrite)
    assert [path.name for path in tmp_path.iterdir()] == ["other.txt"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_runs_do_not_mix_where_there_are_no_locks(tmp_path, monkeypatch, overwrite):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    (tmp_path / ".incomplete-killed").mkdir()
    (tmp_path / ".incomplete-killed/.names").write_text("a")
    outcome = nullcontext() if overwrite else pytest.raises(InsError, match="b exists")
    with outcome, staged(tmp_path, ["a", "b"], overwrite) as slow:
        (slow / "a").touch()
        write(tmp_path, ["a", "b"], "b", False)
    assert [path.name for path in tmp_path.glob("[ab]")] == ["a" if overwrite else "b"]


def test_an_input_among_the_leftovers_and_a_link_are_not_removed(tmp_path):
    (kept := tmp_path / "out/.incomplete-1/trajectory.csv").parent.mkdir(parents=True)
    kept.touch()
    with (
        pytest.raises(InsError, match="is an input"),
        staged(tmp_path / "out", ["a"], True, [kept]),
    ):
        pass
    (tmp_path / ".incomplete-link").symlink_to(kept.parent)
    with staged(tmp_path, ["a"], True):
        assert kept.exists()

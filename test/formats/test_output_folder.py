"""What a killed run leaves behind goes with the next one, and a live run is left alone."""

import subprocess
import sys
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

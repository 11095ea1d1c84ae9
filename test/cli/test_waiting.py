"""No wait for the compiler is silent, and a short job has none."""

import io
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from ins_node import _compiled
from ins_node.cli import compile as compiling
from ins_node.cli.progress import Bar, progress_bar
from ins_node.replay import warm_up

needs_numba = pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or off")


@needs_numba
def test_a_short_recording_compiles_nothing(tmp_path):
    source, cache = tmp_path / "imu.csv", tmp_path / "cache"
    rows = "".join(f"{i / 20},0,0,0,0,0,9.8\n" for i in range(1, 100))
    source.write_text("time,gx,gy,gz,ax,ay,az\n" + rows)
    command = [sys.executable, "-m", "ins_node", "replay", source, "--out", tmp_path / "out"]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True)
    assert (tmp_path / "out/summary.json").exists()
    assert not list(cache.rglob("*.cache"))


@needs_numba
@pytest.mark.parametrize(
    ("whole_s", "said", "compiles"),
    [(4, [], False), (40, ["Running"], False), (400, ["Compiling"], True)],
)
def test_only_a_long_job_compiles_and_a_slow_one_says_why(
    monkeypatch, capsys, whole_s, said, compiles
):
    now_s, steps, bar = 0.0, [], Bar(None)
    bar.begin("Replaying")
    monkeypatch.setattr(compiling, "time", SimpleNamespace(monotonic=lambda: now_s))
    monkeypatch.setattr(warm_up, "is_quick", lambda: False)
    monkeypatch.setattr(warm_up, "warm_up", lambda: steps.append(bar.label))
    with compiling.compiling_if_worth_it(bar) as progress:
        for now_s in range(whole_s):
            progress(now_s / whole_s)
        assert _compiled.running_compiled() == compiles
    assert [line.split()[0] for line in capsys.readouterr().err.splitlines()] == said
    assert (steps, bar.label) == (["Compiling"] * compiles, "Replaying")
    assert _compiled.running_compiled()


@needs_numba
def test_a_program_is_told_once_why_its_first_call_takes_long(monkeypatch, caplog):
    def until_told():
        while not caplog.records:
            time.sleep(0.01)

    monkeypatch.setattr(_compiled, "_PATIENCE_S", 0.0)
    monkeypatch.setattr(_compiled._Switch, "explained", False)
    monkeypatch.setattr(_compiled, "_jit", lambda function, options: function)
    for _ in range(2):
        _compiled.entry(until_told)()
    assert ["is compiling" in record.message for record in caplog.records] == [True]


def test_a_terminal_shows_each_step_with_a_clock(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("Replaying") as bar:
        bar(0.5)
        bar.begin("Compiling")
    shown = terminal.getvalue()
    assert shown.index("Replaying") < shown.index("Compiling") < shown.rindex("0:00:")

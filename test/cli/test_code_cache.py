"""A compile cache that is damaged, shared or read-only, with real numba and one tiny entry."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from ins_node import _compiled
from ins_node.cli import main
from ins_node.doctor import machine
from ins_node.doctor.advice import Advice
from ins_node.environment import home
from ins_node.environment.code_cache import CodeCache
from ins_node.replay import warm_up

needs_numba = pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or off")


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "flipped": lambda data: flipped(data, len(data) // 2),
}


def double(value):
    return 2 * value


def start():
    """A new entry knows no more than a new process does."""
    return _compiled.entry(double)


@pytest.fixture
def compilations():
    from numba.core import event

    with event.install_recorder("numba:compile") as recorder:
        yield lambda: sum(
            each.is_start and each.data["dispatcher"].py_func is double
            for _, each in recorder.buffer
        )


@pytest.fixture
def store(tmp_path, monkeypatch):
    """The cache, with a warm-up of one entry in place of the navigator's."""
    store = CodeCache(tmp_path / "cache/version")
    for module in (_compiled, warm_up, machine):
        monkeypatch.setattr(module, "code_cache", lambda: store)
    monkeypatch.setattr(warm_up, "warm_up", lambda: (start()(1), store.mark_complete()))
    return store


def doctor():
    machine.check_python(advice := Advice())
    return next(line for line in advice.lines if "compiled" in line[1])


def test_every_cut_and_every_flipped_byte_is_found(tmp_path):
    (tmp_path / "f.nbc").write_bytes(b"code")
    store = CodeCache(tmp_path / "cache")
    store.keep("f", tmp_path)
    (file,) = store.folder.iterdir()
    assert (store.unpack("f") / "f.nbc").read_bytes() == b"code"
    sound = file.read_bytes()
    for at in range(len(sound)):
        for data in (sound[:at], flipped(sound, at), sound[:at].ljust(len(sound), b"\0")):
            file.write_bytes(data)
            assert store.damaged() == [file]
    assert not list(store.unpack("f").iterdir())


@needs_numba
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_program_compiles_again_and_says_why(store, compilations, caplog, damage):
    start()(1)
    (file,) = store.folder.iterdir()
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert (start()(21), start()(4), compilations()) == (42, 8, 2)
    assert caplog.text.count("is damaged") == 1


@needs_numba
@pytest.mark.parametrize("name", ["complete*", "*double*"])
def test_the_doctor_finds_damage_and_compile_mends_it(store, capsys, name):
    assert main(["compile"]) == 0
    assert doctor()[0] == "ok"
    (file,) = store.folder.glob(name)
    file.write_bytes(b"")
    level, text = doctor()
    assert (level, str(file) in text, warm_up.is_quick()) == ("PROBLEM", True, False)
    assert main(["compile"]) == 0
    assert "is damaged" in capsys.readouterr().err
    assert doctor()[0] == "ok"
    file.unlink()
    assert "not compiled yet" in doctor()[1]


@needs_numba
def test_code_for_further_types_is_kept_too(store, compilations):
    for _ in range(2):
        entry = start()
        assert (entry(2), entry(0.25), compilations()) == (4, 0.5, 2)


@needs_numba
def test_two_writers_never_mix_their_code(store):
    """In one folder, numba would give both the same file."""
    first, second = start(), start()
    assert (first(2), second(2), first(0.25), second(1j)) == (4, 4, 0.5, 2j)
    third = start()
    assert (third(2), third(0.25), third(1j), store.damaged()) == (4, 0.5, 2j, [])


@needs_numba
def test_a_cache_that_cannot_be_written_is_an_error_of_compile_alone(store, capsys, caplog):
    store.folder.parent.touch()
    assert start()(21) == 42
    assert main(["compile"]) == 1
    assert caplog.text.count("cannot be kept") == 1
    assert "does not hold all of it" in capsys.readouterr().err


@needs_numba
def test_a_read_only_cache_serves_and_is_mended_elsewhere(store, compilations, monkeypatch):
    warm_up.warm_up()
    (stamp := next(store.folder.glob("complete*"))).write_bytes(b"")
    root = store.folder.parent
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(root))
    monkeypatch.setattr(home, "_is_writable", lambda folder: folder != root)  # root writes anywhere
    assert str(root) in home.replace_unwritable()
    store.folder = Path(os.environ["NUMBA_CACHE_DIR"], store.folder.name)
    assert str(stamp) in warm_up.discard_damage()
    warm_up.warm_up()
    assert (warm_up.is_quick(), compilations(), stamp.read_bytes()) == (True, 1, b"")


def test_what_a_killed_process_unpacked_is_removed_and_a_live_ones_is_not(tmp_path):
    live = CodeCache(tmp_path).unpack("f")
    code = (
        "import os, pathlib; from ins_node.environment.code_cache import CodeCache\n"
        "print(CodeCache(pathlib.Path('absent')).unpack('f'), flush=True); os._exit(0)"
    )
    environment = os.environ | {"TMPDIR": tempfile.gettempdir()}
    first, second = (
        Path(subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)[:-1])
        for _ in range(2)
    )
    assert (live.exists(), first.exists()) == (True, False)
    shutil.rmtree(second.parent, ignore_errors=True)

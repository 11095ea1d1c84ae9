"""Writes results so that nothing is replaced silently and nothing partial looks complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ins_node.errors import InsError

_SCRATCH = ".incomplete-"
_CLAIM = ".names"  # in a scratch folder: the results that its run may write


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool | None]:
    """Yields whether it got the lock, which ends with the process, however that ends.

    None where there are no locks, as on Windows and some network drives.
    """
    with ExitStack() as stack:
        held: bool | None = True
        try:
            import fcntl

            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            held = False
        except (ImportError, OSError):
            held = None
        yield held


def _check_other_runs(folder: Path, names: Sequence[str]) -> None:
    """A run that is still going holds the lock of its scratch folder. The others' are removed."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with locked(scratch, wait=False) as held, suppress(OSError):  # it may just have ended
            if held:
                shutil.rmtree(scratch, ignore_errors=True)  # it takes no file or link
            elif held is False and set(names) & set((scratch / _CLAIM).read_text().splitlines()):
                raise InsError(
                    f"Another run is writing to {folder}. Choose another --out, or wait for it."
                )


def _replaceable(targets: Sequence[Path], overwrite: bool) -> list[Path]:
    earlier = [target for target in targets if os.path.lexists(target)]
    if earlier and not overwrite:
        raise InsError(f"{earlier[0]} exists. Choose another --out, or pass --overwrite.")
    return earlier


@contextmanager
def staged(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path | None] = ()
) -> Iterator[Path]:
    """Yields a scratch folder. On success, the `names` written there move into `folder`.

    `names` lists all that the command can write, with the mark of completion last. Earlier
    results under any of them are removed, and a run under way with any of them bars this one,
    so that two runs never mix.
    """
    targets = [folder / name for name in names]
    for source in (path.resolve() for path in inputs if path is not None):
        for target in [*targets, *folder.glob(f"{_SCRATCH}*")]:
            if target.resolve() in (source, *source.parents):
                raise InsError(f"{target} is an input. Write the results to another folder.")
    if folder.exists() and not folder.is_dir():
        raise InsError(f"{folder} is a file. --out takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with locked(folder):  # so that no other run starts or ends meanwhile
            _check_other_runs(folder, names)
            _replaceable(targets, overwrite)
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
            stack.enter_context(locked(scratch))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            (scratch / _CLAIM).write_text("\n".join(names))
        yield scratch
        with locked(folder):
            # Again, since a run that no lock showed may have ended meanwhile
            for target in reversed(_replaceable(targets, overwrite)):
                if target.is_dir() and not target.is_symlink():
                    shutil.rmtree(target)
                else:
                    target.unlink()
            for name in names:
                if (scratch / name).exists():
                    (scratch / name).rename(folder / name)

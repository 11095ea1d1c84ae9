"""Writes results so that nothing is replaced silently and nothing partial looks complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ins_node.errors import InsError

_SCRATCH = ".incomplete-"


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether it got the lock, which ends with the process, however that ends."""
    with ExitStack() as stack:
        try:
            import fcntl  # Windows has none, and so no leftovers are removed there

            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except (ImportError, OSError):
            held = False
        yield held


def _remove_abandoned(folder: Path) -> None:
    """A run that is still going holds the lock of its scratch folder."""
    with _locked(folder):
        for scratch in folder.glob(f"{_SCRATCH}*"):
            with _locked(scratch, wait=False) as abandoned:
                if abandoned:
                    shutil.rmtree(scratch, ignore_errors=True)  # it takes no file or link


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    with ExitStack() as stack:
        with _locked(folder):  # so that no other run finds it before it is locked
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
            stack.enter_context(_locked(scratch))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        yield scratch


@contextmanager
def staged(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path | None] = ()
) -> Iterator[Path]:
    """Yields a scratch folder. On success, the `names` written there move into `folder`.

    `names` lists all that the command can write, with the mark of completion last. Earlier
    results under any of them are removed, so that two runs never mix.
    """
    targets = [folder / name for name in names]
    for source in (path.resolve() for path in inputs if path is not None):
        for target in [*targets, *folder.glob(f"{_SCRATCH}*")]:
            if target.resolve() in (source, *source.parents):
                raise InsError(f"{target} is an input. Write the results to another folder.")
    _remove_abandoned(folder)
    earlier = [target for target in targets if os.path.lexists(target)]
    if earlier and not overwrite:
        raise InsError(f"{earlier[0]} exists. Choose another --out, or pass --overwrite.")
    if folder.exists() and not folder.is_dir():
        raise InsError(f"{folder} is a file. --out takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with _scratch(folder) as for_now:
        yield for_now
        for target in reversed(earlier):
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            else:
                target.unlink()
        for name in names:
            if (for_now / name).exists():
                (for_now / name).rename(folder / name)

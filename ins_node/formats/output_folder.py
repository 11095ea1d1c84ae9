"""Writes results so that nothing is replaced silently and nothing partial looks complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ins_node.errors import InsError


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
        for target in targets:
            if target.resolve() in (source, *source.parents):
                raise InsError(f"{target} is an input. Write the results to another folder.")
    earlier = [target for target in targets if os.path.lexists(target)]
    if earlier and not overwrite:
        raise InsError(f"{earlier[0]} exists. Choose another --out, or pass --overwrite.")
    if folder.exists() and not folder.is_dir():
        raise InsError(f"{folder} is a file. --out takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".incomplete-", dir=folder) as scratch:
        for_now = Path(scratch)
        yield for_now
        for target in reversed(earlier):
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            else:
                target.unlink()
        for name in names:
            if (for_now / name).exists():
                (for_now / name).rename(folder / name)

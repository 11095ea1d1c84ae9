"""Lets `ins` run where the home folder cannot be written, as in a service or a container."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from ins_node.errors import InsError

# For each thing that is written: the variable that moves it, then another, and its usual place
_PLACES = {
    "ROS's logs": ("ROS_LOG_DIR", "ROS_HOME", "~/.ros", "log"),
    "the compiled code": ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "~/.cache", "ins_node"),
    "the fonts of plots": ("MPLCONFIGDIR", "XDG_CONFIG_HOME", "~/.config", "matplotlib"),
}


def _is_writable(folder: Path) -> bool:
    """Whether it could be made and written in, which only trying tells."""
    try:
        nearest = next(each for each in (folder, *folder.parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def _link_compiled_code(unwritable: Path, scratch: Path) -> None:
    """What is compiled there still serves. Whatever is compiled anew replaces only the link."""
    from ins_node.environment.code_cache import SUFFIX  # every command imports this file

    with suppress(OSError):
        for file in unwritable.glob(f"*/*{SUFFIX}"):
            link = scratch / file.relative_to(unwritable)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file)


def replace_unwritable() -> str | None:
    """Point each unwritable place to a folder that lasts for this run. Returns what to say."""
    stuck, paths = {}, {}
    for what, (variable, root, usual, name) in _PLACES.items():
        folder = os.environ.get(variable) or os.path.join(os.environ.get(root) or usual, name)
        if not _is_writable(path := Path(os.path.expanduser(folder)).absolute()):
            stuck[variable], paths[variable] = f"{what} ({path})", path
    if not stuck:
        return None
    message = f"There is no way to write {' or '.join(stuck.values())}"
    cure = "Set HOME to a folder that can be written."
    try:
        scratch = tempfile.mkdtemp(prefix="ins_node-")
    except OSError:
        raise InsError(f"{message}, nor any temporary folder. {cure}") from None
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ.update({variable: os.path.join(scratch, variable) for variable in stuck})
    if unwritable := paths.get("NUMBA_CACHE_DIR"):
        _link_compiled_code(unwritable, Path(os.environ["NUMBA_CACHE_DIR"]))
    return f"{message}, so nothing of that is kept after this run. {cure}"

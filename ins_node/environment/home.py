"""Lets `ins` run where the home folder cannot be written, as in a service or a container."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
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


def replace_unwritable() -> str | None:
    """Point each unwritable place to a folder that lasts for this run. Returns what to say."""
    stuck = {}
    for what, (variable, root, usual, name) in _PLACES.items():
        folder = os.environ.get(variable) or os.path.join(os.environ.get(root) or usual, name)
        if not _is_writable(path := Path(os.path.expanduser(folder)).absolute()):
            stuck[variable] = f"{what} ({path})"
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
    return f"{message}, so nothing of that is kept after this run. {cure}"

"""The optional packages, in an environment of their own that only `ins` looks into.

Ubuntu's Python refuses pip (PEP 668), and ROS's messages are built against its numpy. So pip runs
in a virtual environment that sees the system's packages, and must keep numpy as it is.
"""

from __future__ import annotations

import importlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ins_node.errors import InsError

PURPOSES = {
    "rosbags": "reading and writing bags",
    "allantools": "`ins allan`",
    "pygeomag": "the magnetic declination",
    "pyulog": "reading PX4's logs",
    "pynmea2": "reading NMEA",
    "gpxpy": "reading GPX",
    "pyarrow": "`--export parquet`",
}
REQUIREMENTS = (
    *("numba", "rosbags>=0.11.9", "allantools", "pyarrow", "pyulog", "pynmea2", "gpxpy"),
    "pygeomag>=1.1",
    "transforms3d>=0.4.2",  # older ones fail to import under a newer numpy
    "coverage>=7.6.1",  # numba 0.61 fails to import beside Ubuntu 24.04's, which colcon brings
)
_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"


def folder() -> Path:
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    return Path(data, "ins_node", _PYTHON)


def use() -> None:
    """They go before the system's packages. A virtual environment has its own instead."""
    packages = str(folder() / "lib" / _PYTHON / "site-packages")
    if sys.prefix == sys.base_prefix and os.path.isdir(packages) and packages not in sys.path:
        sys.path.insert(0, packages)


def _version(package: str) -> str:
    from importlib.metadata import version  # slow to import, and every command imports this file

    return version(package)


def install(requirements: Sequence[str] = REQUIREMENTS) -> Path:
    """Returns where they went."""
    place, python = Path(sys.prefix), sys.executable
    if sys.prefix == sys.base_prefix:
        place, python = folder(), str(folder() / "bin/python")
        make = [sys.executable, "-m", "venv", "--system-site-packages", str(place)]
        if subprocess.run(make, stdout=subprocess.DEVNULL).returncode:
            raise InsError(f"{place} could not be made. It needs: sudo apt install python3-venv")
    numpy = f"numpy=={_version('numpy')}"
    if subprocess.run([python, "-m", "pip", "install", numpy, *requirements]).returncode:
        raise InsError(f"pip could not install them beside {numpy}; its message is above.")
    return place


def why_transforms3d_fails() -> str | None:
    try:
        importlib.import_module("transforms3d")
    except ImportError:
        pass  # another fault, with a message of its own
    except AttributeError:  # it uses names that numpy has dropped
        versions = (f"{name} {_version(name)}" for name in ("transforms3d", "numpy"))
        return (
            f"{' does not work with '.join(versions)}. Run `ins extras`, which adds a newer "
            "transforms3d for this program alone, or remove the numpy that pip installed."
        )
    return None


def missing(package: str) -> str:
    instead = " On a robot, run `ins extras` instead." if package in PURPOSES else ""
    return f"This needs the Python package {package}: pip install {package}.{instead}"

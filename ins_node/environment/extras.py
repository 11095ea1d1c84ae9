"""The optional packages, in an environment of their own that only `ins` looks into.

Ubuntu's Python refuses pip (PEP 668), and ROS's messages are built against its numpy. So pip runs
in a virtual environment that sees the system's packages, and must keep numpy as it is.
"""

from __future__ import annotations

import importlib
import os
import sys
from pathlib import Path

PURPOSES = {
    "rosbags": "reading and writing bags",
    "allantools": "`ins allan`",
    "pygeomag": "the magnetic declination",
    "pyulog": "reading PX4's logs",
    "pynmea2": "reading NMEA",
    "gpxpy": "reading GPX",
    "pyproj": "`ins export --crs`",
    "pyarrow": "`--export parquet`",
}
_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"


def folder() -> Path:
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    return Path(data, "ins_node", _PYTHON)


def packages_in(environment: Path) -> str:
    return str(environment / "lib" / _PYTHON / "site-packages")


def use() -> None:
    """They go before the system's packages. A virtual environment has its own instead."""
    packages = packages_in(folder())
    if sys.prefix == sys.base_prefix and os.path.isdir(packages) and packages not in sys.path:
        sys.path.insert(0, packages)


def _version(package: str) -> str:
    from importlib.metadata import version  # slow to import, and every command imports this file

    return version(package)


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

"""Installs the optional packages, and keeps only those that then pass their self-test.

pip goes by what a release declares, and some declare a numpy that they cannot work with.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from ins_node.environment import extras
from ins_node.errors import InsError

_OTHER_RELEASES = 4  # that are tried, of a package that fails
_SWITCHES = ("INS_NODE_NO_NUMBA", "NUMBA_DISABLE_JIT")  # they would hide a broken numba


def requirements_beside(numpy_version: str) -> list[str]:
    """Releases that are known to refuse this numpy, though they declare otherwise, are left out."""
    return [
        "numba!=0.58.0,<0.69",  # 0.58.0 needs 1.22, and _shortcuts.py has the bound
        "pyarrow<26" if numpy_version.startswith("1.") else "pyarrow",
        *("rosbags>=0.11.9", "allantools", "pyulog", "pynmea2", "gpxpy", "pygeomag>=1.1", "pyproj"),
        "transforms3d>=0.4.2",  # older ones fail to import under a newer numpy
        "coverage>=7.6.1",  # numba 0.61 fails to import beside Ubuntu 24.04's, which colcon brings
    ]


class _Environment:
    """The Python whose pip installs, and the search path on which `ins` will find the result."""

    def __init__(self, python: str, path: list[str]) -> None:
        self._python, self._path = python, path

    def pip(self, *words: str) -> bool:
        return subprocess.run([self._python, "-m", "pip", *words]).returncode == 0

    def version(self, package: str) -> str | None:
        metadata.MetadataPathFinder().invalidate_caches()
        found = metadata.distributions(name=package, path=self._path)
        return next((each.version for each in found), None)

    def failure(self, package: str) -> str | None:
        """In a process of its own, since this one may hold another release, and it may crash."""
        named = f"{package} {self.version(package)}"
        print(f"Testing {named}.", flush=True)
        code = (
            f"import sys; sys.path[:] = {self._path!r}\n"
            f"from ins_node.doctor import self_tests; self_tests.run({package!r})"
        )
        with tempfile.TemporaryDirectory() as scratch:
            variables = {name: value for name, value in os.environ.items() if name not in _SWITCHES}
            done = subprocess.run(
                [sys.executable, "-c", code],
                env=variables | {"NUMBA_CACHE_DIR": scratch},
                capture_output=True,
                text=True,
                errors="replace",
            )
        if done.returncode == 0:
            return None
        if done.returncode < 0:
            cause = f"it crashed: {signal.strsignal(-done.returncode)}"
        else:
            cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        print(failure := f"{named} does not work ({cause}).", flush=True)
        return failure


def _fill(environment: _Environment, requirements: Sequence[str]) -> list[str]:
    """Returns why each package that was taken out again does not work."""
    numpy = f"numpy=={metadata.version('numpy')}"
    packages = [re.split(r"[<>=!~]", requirement)[0] for requirement in requirements]
    before = {package: environment.version(package) for package in packages}
    wanted = [numpy, *requirements]
    if not environment.pip("install", *wanted):
        raise InsError(f"pip could not install them beside {numpy}; its message is above.")

    def failures_among(names: Sequence[str]) -> dict[str, str]:
        return {name: why for name in names if (why := environment.failure(name))}

    if not (first := failures_among(packages)):
        return []
    for package in first:
        for _ in range(_OTHER_RELEASES):
            other = f"{package}!={environment.version(package)}"
            if not environment.pip("install", *wanted, other):
                break
            wanted.append(other)
            if not environment.failure(package):
                break
    # Changing or removing one package can break another, so those that remain are tested again.
    causes = []
    while failures := failures_among(packages):
        for package, why in failures.items():
            packages.remove(package)
            causes.append(first.get(package, why))
            if not _put_back(environment, package, before[package]):
                raise InsError(f"{why} pip could not undo its installation; its message is above.")
    return causes


def _put_back(environment: _Environment, package: str, version: str | None) -> bool:
    if version == environment.version(package):
        return True
    if not environment.pip("uninstall", "--yes", package):
        return False
    return version is None or environment.pip("install", "--no-deps", f"{package}=={version}")


def _fill_own_folder(place: Path, requirements: Sequence[str]) -> list[str]:
    """It is made anew beside the one in use, so a failure or Ctrl-C leaves that as it was."""
    place.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="installing-", dir=place.parent) as scratch:
        new = Path(scratch, place.name)
        make = [sys.executable, "-m", "venv", "--system-site-packages", str(new)]
        if subprocess.run(make, stdout=subprocess.DEVNULL).returncode:
            raise InsError(f"{place} could not be made. It needs: sudo apt install python3-venv")
        system = [each for each in sys.path if each != extras.packages_in(place)]
        environment = _Environment(str(new / "bin/python"), [extras.packages_in(new), *system])
        causes = _fill(environment, requirements)
        if place.exists():
            place.rename(Path(scratch, "old"))
        new.rename(place)
    return causes


def install(requirements: Sequence[str] = ()) -> Path:
    """Installs these, or else all of the optional packages. Returns where they went."""
    requirements = requirements or requirements_beside(metadata.version("numpy"))
    if sys.prefix == sys.base_prefix:
        causes = _fill_own_folder(place := extras.folder(), requirements)
    else:
        place = Path(sys.prefix)
        causes = _fill(_Environment(sys.executable, sys.path), requirements)
    if causes:
        raise InsError(
            f"{' '.join(causes)} No other release that was tried works beside numpy "
            f"{metadata.version('numpy')} either, so none was added. The other packages passed "
            f"their tests, and are in {place}."
        )
    return place

"""This checkout and the release, each run in processes of its own."""

from __future__ import annotations

import dataclasses
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "b2b0f46"
_ROOT = Path(__file__).resolve().parents[1]
_WORKER = _ROOT / "benchmarks/version_worker.py"
# The child reads its own peak: the one that wait4 gives starts at the parent's size.
_INS_THEN_PEAK = """
import sys
from ins_node.cli import main
status = main(sys.argv[1:])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s, {self.cpu_s:.2f} s of CPU, {self.peak_mb:.0f} MB"


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@dataclasses.dataclass
class Version:
    name: str
    tree: Path
    cache: Path | None  # for numba; None is the user's own
    bytecode: Path | None = None  # where Python keeps it, as an installed package has its own

    def python(self, *words: str | Path, plain: bool = False) -> bytes:
        """Returns what it printed."""
        environment = os.environ | {"PYTHONPATH": str(self.tree)}
        if self.cache:
            environment["NUMBA_CACHE_DIR"] = str(self.cache)
        if self.bytecode:
            environment |= {
                "PYTHONPYCACHEPREFIX": str(self.bytecode),
                "PYTHONDONTWRITEBYTECODE": "",
            }
        if plain:
            environment["INS_NODE_NO_NUMBA"] = "1"
        return subprocess.check_output([sys.executable, *words], cwd=self.tree, env=environment)

    def ins(self, *words: str | Path) -> Cost:
        """Of the whole process."""
        began_s, cpu_s = time.perf_counter(), children_cpu_s()
        peak_kb = int(self.python("-c", _INS_THEN_PEAK, *words).split()[-1])
        return Cost(time.perf_counter() - began_s, children_cpu_s() - cpu_s, peak_kb * 1024 / 1e6)

    def run(self, task: str, job: Path, plain: bool = False) -> dict[str, Any]:
        """`task` names a function of version_worker.py."""
        answer = job.with_suffix(".answer")
        self.python(_WORKER, task, job, answer, plain=plain)
        found: dict[str, Any] = pickle.loads(answer.read_bytes())
        return found


def checkout() -> Version:
    return Version("checkout", _ROOT, None)


@contextmanager
def both() -> Iterator[tuple[list[Version], Path]]:
    """This checkout, then the release; and a scratch folder."""
    with tempfile.TemporaryDirectory(prefix="ins_node_") as name:
        scratch = Path(name).resolve()
        tree, archive = scratch / "release", scratch / "release.tar"
        tree.mkdir()
        if subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=_ROOT).returncode:
            raise SystemExit(f"This needs a git clone whose history holds {RELEASE}.")
        subprocess.run(["tar", "-xf", archive, "-C", tree], check=True)
        yield [checkout(), Version(RELEASE, tree, scratch / "cache")], scratch


def write_job(path: Path, parameters: Mapping[str, Any], measurements: Iterable[Any]) -> Path:
    """As names and fields, since a pickled class would name its module in one version."""
    neutral = [
        (type(one).__name__, {f.name: getattr(one, f.name) for f in dataclasses.fields(one)})
        for one in measurements
    ]
    with path.open("wb") as file:
        # This protocol loads arrays without a copy, which would count as the job's peak memory.
        pickle.dump((dict(parameters), neutral), file, protocol=5)
    return path

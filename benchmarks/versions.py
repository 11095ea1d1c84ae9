"""This checkout and the release, each run in processes of its own."""

from __future__ import annotations

import dataclasses
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

RELEASE = "a79a5ad"
_ROOT = Path(__file__).resolve().parents[1]
_WORKER = _ROOT / "benchmarks/version_worker.py"


@dataclasses.dataclass
class Version:
    name: str
    tree: Path
    cache: Path | None  # for numba; None is the user's own

    def python(self, *words: str | Path, plain: bool = False) -> None:
        environment = os.environ | {"PYTHONPATH": str(self.tree)}
        if self.cache:
            environment["NUMBA_CACHE_DIR"] = str(self.cache)
        if plain:
            environment["INS_NODE_NO_NUMBA"] = "1"
        subprocess.run([sys.executable, *words], cwd=self.tree, env=environment, check=True)

    def run(self, task: str, job: Path, plain: bool = False) -> dict[str, Any]:
        """`task` names a function of version_worker.py."""
        answer = job.with_suffix(".answer")
        self.python(_WORKER, task, job, answer, plain=plain)
        found: dict[str, Any] = pickle.loads(answer.read_bytes())
        return found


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
        ours, release = Version("checkout", _ROOT, None), Version(RELEASE, tree, scratch / "cache")
        yield [ours, release], scratch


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

"""The reference material in ../shared, which is not part of the project."""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"


def load(name: str) -> Any:
    """One of its modules. Those that it imports from there must be loaded first."""
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def own_copy(name: str) -> Any:
    """Of a module, whose constants may then be changed."""
    spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def present() -> bool:
    if not SHARED.is_dir():
        print("Skipped: the reference material in ../shared is absent.")
    return SHARED.is_dir()

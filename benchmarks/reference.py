"""The reference material in ../shared, which is not part of the project."""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"


def load(name: str) -> Any:
    """truth or score"""
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def present() -> bool:
    if not SHARED.is_dir():
        print("Skipped: the reference material in ../shared is absent.")
    return SHARED.is_dir()

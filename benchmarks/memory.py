"""How much memory a process holds now."""

from __future__ import annotations

import resource
from pathlib import Path


def resident_mb(process: Path = Path("/proc/self")) -> float:
    return int((process / "statm").read_text().split()[1]) * resource.getpagesize() / 1e6

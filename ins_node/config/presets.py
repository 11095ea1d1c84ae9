"""The parameter files that are shipped, and what each grade of IMU sets besides its noise."""

from __future__ import annotations

import os
from pathlib import Path

from ins_node.errors import InsError

# Long enough for the noise to average down to the bias: of levelling, or of finding north.
ALIGNMENT_DURATION_S = {"consumer": 3.0, "industrial": 5.0, "tactical": 180.0, "navigation": 300.0}
LONGEST_ALIGNMENT_S = 3600.0  # where a sigma is asked for: by then the bias wanders
# Gyros and accelerometers have low-pass filters of their own. Only the finer parts match them.
GYRO_DELAY_SIGMA_S = {"consumer": 2e-3, "industrial": 5e-4, "tactical": 0.0, "navigation": 0.0}
# With the IMU alone, and once it has had help: then an outage is worth riding out.
POSITION_LIMITS_M = {
    "consumer": (3.0, 200.0),
    "industrial": (10.0, 500.0),
    "tactical": (500.0, 5e3),
    "navigation": (2e4, 2e4),
}


def shipped() -> dict[str, Path]:
    """The parameter files that come with the package, by name."""
    package = Path(__file__).resolve().parent.parent
    # In a checkout they lie beside package.xml. pip and colcon put both under the prefix's share.
    for place in (package.parent, *(above / "share/ins_node" for above in package.parents)):
        if (place / "package.xml").is_file() and (place / "config").is_dir():
            return {path.stem: path for path in sorted((place / "config").glob("*.yaml"))}
    return {}


def config_file(name: str) -> Path:
    """A file, or else the preset of that name. A missing file with a suffix is never a preset."""
    path = Path(os.path.expanduser(name))
    if path.suffix or path.name != name or (path.exists() and not path.is_dir()):
        return path
    if name not in (presets := shipped()):
        raise InsError(f"{name!r} is no file, and none of the presets {', '.join(presets)}.")
    return presets[name]


def purpose(preset: Path) -> str:
    """The first sentence of the comment that opens it."""
    return preset.read_text("utf-8").partition("\n")[0].lstrip("# ").partition(". ")[0].rstrip(".")

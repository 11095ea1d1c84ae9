"""python -m benchmarks [NAME]..."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import warnings

from ins_node.ros.loopback import loopback_environment

USUAL = ("accuracy", "speed", "recordings", "node_load")
OTHERS = (
    *("aided_node", "endurance", "file_to_file", "first_start", "node_order", "north"),
    *("number_text", "picture", "plain_node", "release", "same_results"),
    *("smoothing", "sweep", "ten_hours"),
)

parser = argparse.ArgumentParser(
    description=f"With no name: {', '.join(USUAL)}. Also: {', '.join(OTHERS)}."
)
parser.add_argument("names", nargs="*", metavar="NAME")
names = parser.parse_args().names or USUAL
if unknown := set(names) - {*USUAL, *OTHERS}:
    parser.error(f"no benchmark is called {unknown.pop()}")
os.environ.update(loopback_environment())
warnings.simplefilter("ignore", DeprecationWarning)
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in names:
    print(f"\n## {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()

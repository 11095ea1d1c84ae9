"""A recording that holds several sensors."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ins_node.formats.table import Stream, Wanted

Opener = Callable[[Wanted], Stream]
Bundle = Mapping[str, Opener]  # by the key of an input, or "imu"
Warn = Callable[[str], None]

"""Recordings and tables as people and robots leave them. See docs/input-files.md."""

from ins_node.offline.readers.recording import Recording, open_recording
from ins_node.offline.readers.table import Table, read_table

__all__ = ["Recording", "Table", "open_recording", "read_table"]

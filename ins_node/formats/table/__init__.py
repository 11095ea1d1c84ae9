"""The one tolerant, chunked CSV reader."""

from ins_node.formats.table.reader import Table, read_table

__all__ = ["Table", "read_table"]

"""The one tolerant, chunked CSV reader."""

from ins_node.formats.table.layout import Wanted
from ins_node.formats.table.reader import Table, read_table
from ins_node.formats.table.stream import NoRowsError, Stream

__all__ = ["NoRowsError", "Stream", "Table", "Wanted", "read_table"]

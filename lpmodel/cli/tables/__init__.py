"""Read a table as people save it: bytes → records → a `Table` of raw cells → typed `Column`s."""

from .columns import Column, Kind, Role, holds_times, read_column
from .model import Reading, Table
from .sources import read_table

__all__ = ["Column", "Kind", "Reading", "Role", "Table", "holds_times", "read_column", "read_table"]

"""Reading tables as people save them: delimited text, workbooks and Parquet."""

from covary.files.tables.api import load_table, read_table
from covary.files.tables.table import Table

__all__ = ["Table", "load_table", "read_table"]

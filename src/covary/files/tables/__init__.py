"""Reading tables as people save them: delimited text, workbooks and Parquet."""

from covary.files.tables.table import Table, load_table, read_table

__all__ = ["Table", "load_table", "read_table"]

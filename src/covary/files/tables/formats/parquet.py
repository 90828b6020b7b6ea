"""Parquet files, written out as cells, with what pandas recorded of its index and its periods."""

import json
import re
from typing import Any

import numpy as np

from covary.files.tables.formats.libraries import as_cell, library
from covary.files.tables.formats.unpacking import check_size
from covary.files.tables.layout.columns import add_column
from covary.files.tables.reading import Cells, Column, Reading

_UNNAMED = re.compile(r"__index_level_\d+__")
_MOST_BYTES = 1 << 30


def parquet_columns(raw: bytes, reading: Reading) -> tuple[dict[str, Cells], Column]:
    """The columns by name, and the rows' numbers."""
    columns: dict[str, Cells] = {}
    reading.unit, reading.separator = "row", None
    with library("pyarrow", "Parquet", reading):
        import pyarrow

        table = _read(raw, reading)
        stored = (table.schema.pandas_metadata or {}).get("index_columns", ())
        for levels in stored:  # an even range is described, and not stored
            if isinstance(levels, dict) and levels.get("name") not in (None, *table.column_names):
                steps = range(levels["start"], levels["stop"], levels["step"])
                if len(steps) == table.num_rows:
                    add_column(columns, str(levels["name"]), list(map(str, steps)), reading)
                    reading.indexes.append(str(levels["name"]))
        fields = zip(table.schema, table.columns, strict=True)
        # The index goes first, where it has the best claim to date the rows.
        for field, column in sorted(fields, key=lambda pair: pair[0].name not in stored):
            name, values = field.name, _with_dates(field, column)
            if _UNNAMED.fullmatch(name):
                if pyarrow.types.is_integer(values.type):
                    reading.note("Left out the row numbers that pandas saved.")
                    continue
                dated = str(values.type).startswith(("date", "timestamp"))
                is_date = dated and "date" not in (*columns, *table.column_names)
                name = "date" if is_date else f"Unnamed: {len(columns)}"
            reading.indexes += [name] * (name != field.name or name in stored)
            add_column(columns, name, _cells(values, reading), reading)
    if not columns or not table.num_rows:
        raise reading.error("it is empty.")
    return columns, np.arange(1, table.num_rows + 1)


def _read(raw: bytes, reading: Reading) -> Any:
    """Arrow's table, if its size is in reason. Text that repeats is kept once."""
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(raw))
    reading.check_width(about.num_columns)
    groups = list(map(about.row_group, range(about.num_row_groups)))
    chunks = [group.column(i) for group in groups for i in range(about.num_columns)]
    rows = max(about.num_rows, sum(group.num_rows for group in groups))
    values = max(rows * about.num_columns, sum(chunk.num_values for chunk in chunks))
    reading.check_spread(values, reading.size)
    check_size(sum(chunk.total_uncompressed_size for chunk in chunks), _MOST_BYTES, reading)
    texts = [own.path for own in about.schema if own.physical_type == "BYTE_ARRAY"]
    return pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw), read_dictionary=texts).read()


def _with_dates(field: Any, column: Any) -> Any:
    """The column, with each of pandas' periods as the date on which it begins."""
    import pyarrow

    # Arrow knows the type only once pandas has registered it, and otherwise passes its name on.
    details = field.metadata or {}
    if details.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(details[b"ARROW:extension:metadata"])["freq"]
    elif getattr(field.type, "extension_name", None) == "pandas.period":
        frequency, column = field.type.freq, column.combine_chunks().storage
    else:
        return column
    import pandas

    ordinals = column.fill_null(np.iinfo(np.int64).min).to_numpy()
    return pyarrow.array(pandas.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())


def _cells(column: Any, reading: Reading) -> Cells:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        column = column.combine_chunks()
        labels = [*_cells(column.dictionary, reading), ""]
        return [labels[-1 if i is None else i] for i in column.indices.to_pylist()]
    if pyarrow.types.is_temporal(column.type) and not pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.string())
    elif pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.float64())
    return [as_cell(value, reading) for value in column.to_pylist()]

"""Parquet files, written out as cells, with what pandas recorded of its index and its periods."""

import json
import re
from typing import Any

import numpy as np

from covary.files.tables.binary import as_cell, library
from covary.files.tables.layout import add_column
from covary.files.tables.reading import Cells, Column, Reading

_UNNAMED = re.compile(r"__index_level_\d+__")


def parquet_columns(raw: bytes, reading: Reading) -> tuple[dict[str, Cells], Column]:
    """The columns by name, and the rows' numbers."""
    columns: dict[str, Cells] = {}
    with library("pyarrow", "Parquet", reading):
        import pyarrow
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        reading.check_width(len(file.schema_arrow))
        table = file.read()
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

    if pyarrow.types.is_temporal(column.type) and not pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.string())
    elif pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.float64())
    return [as_cell(value, reading) for value in column.to_pylist()]

"""The flags that say how to read a table, and the observations that it holds."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from covary.data.covariates import CovariateTable
from covary.data.observations import Observations, Run
from covary.data.roles import only_dates, run_column_in
from covary.diagnostics.columns import names_among
from covary.engine.dates.values import Dates as Times
from covary.engine.model import Model
from covary.errors import DataError
from covary.files.tables import Table, load_table

_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".gz", ".zip"


def _flag(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


Data = Annotated[
    str,
    typer.Argument(metavar="DATA", help="A text, Excel or Parquet table; - for standard input."),
]
Columns = Annotated[str | None, _flag("The columns to use, as a,b. By default, the measurements.")]
RunColumn = Annotated[str | None, _flag("A column that tells independent runs apart.")]
Covariates = Annotated[
    str | None, _flag("What is known in advance: columns of the table, as a,b; or another table.")
]
Separator = Annotated[str | None, _flag("What lies between cells: a character, tab or space.")]
Decimal = Annotated[str | None, _flag("The decimal mark: . or ,")]
Encoding = Annotated[str | None, _flag("The text's encoding, such as cp1252.")]
Header = Annotated[int | None, _flag("The line of the header, or 0 if there is none.")]
Dates = Annotated[
    str | None,
    _flag("The order within a date: dmy, mdy or ymd. For numbers: unix, serial or none."),
]
Sheet = Annotated[str | None, _flag("The workbook's sheet or the zip's file, by name or number.")]
Missing = Annotated[
    list[str] | None, _flag("Codes for a missing value, as -999,M or wind=99. It may be repeated.")
]
By = Annotated[str | None, _flag("The column of a long table whose values name its series.")]
Stack = Annotated[
    bool, typer.Option("--stack", help="Make one series of a grid, such as years by months.")
]


class ReadingFlags(NamedTuple):
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    dates: str | None = None
    sheet: str | None = None
    missing: list[str] | None = None
    by: str | None = None
    stack: bool = False

    def load(self, path: str, columns: list[str] | None = None) -> Table:
        codes: dict[str, list[str]] = {}
        for flag in self.missing or ():
            name, _, listed = flag.rpartition("=")
            codes.setdefault(name.strip(), []).extend(names_in(listed))
        options: dict[str, Any] = self._asdict() | {"missing": codes}
        return load_table(path, columns=columns, **options)

    def for_another_table(self) -> "ReadingFlags":
        """Without what holds for the data alone."""
        general = [flag for flag in self.missing or () if "=" not in flag]
        return self._replace(header=None, sheet=None, missing=general, by=None, stack=False)


def names_in(flag: str) -> list[str]:
    """From a,b. A name with a comma goes in quotes."""
    return [name.strip() for name in next(csv.reader([flag or ","]))]


def covariates_in(
    flag: str | None, path: str, reading: ReadingFlags, model: Model | None = None
) -> CovariateTable | None:
    """Those of the table that the flag names; or the data's columns that it or a model names."""
    names = list(model._covariate_names) if model else []
    if flag is not None and (Path(flag).is_file() or not path or flag.lower().endswith(_SUFFIXES)):
        table = (reading.for_another_table() if path else reading).load(flag)
    elif names := names if flag is None else names_in(flag):
        if not path or path == "-":
            raise DataError(f"Give --covariates a file, with the columns {', '.join(names)}.")
        table = reading.load(path, names)
    else:
        return None
    dates = None if table.dates is None else Times(table.dates).ahead_by(table.utc_offset)
    columns = {name: own for name, own in table.columns.items() if name not in table.indexes}
    return CovariateTable.of(CovariateTable(columns, dates), names or None)


def observations(
    path: str,
    columns: str | None,
    run_column: str | None,
    reading: ReadingFlags,
    model: Model | None = None,
    unwanted: Collection[str] = (),
) -> Observations:
    """Those that the flags ask for. Without `columns`, they are any `model`'s, or the measured."""
    names = None if columns is None else names_in(columns)
    if names and len(set(names)) < len(names):
        raise DataError(f"--columns names a column twice: {columns}.")
    wanted = names and names + ([] if run_column is None else [run_column])
    table = reading.load(path, wanted)
    if names is None and model is not None:
        names = names_among(model, list(table.columns))
    if names == [table.date_column]:
        raise only_dates(f"Column {table.date_column!r}")
    names = names and [name for name in names if name != table.date_column]  # which dates the rows
    if reading.by and not table.columns.keys() >= set(names or ()):
        names = None  # they chose what to share out, and the columns now have the series' names
    dates = None if table.dates is None else Times(table.dates).ahead_by(table.utc_offset)
    run = Run(table.columns, dates, table.unmeasured, label=table.label)
    run = run.without(set(unwanted) - set(names or ()))
    if run_column is None:
        run_column = run_column_in(table.columns, names or ())
    elif run_column == table.date_column and table.dates is not None:
        run = run._replace(columns={**run.columns, run_column: table.dates.astype("M8[D]")})
    found = Observations.from_runs([run] if run_column is None else run.split(run_column), names)
    listed = ("Columns " if len(found.names) > 1 else "Column ") + ", ".join(map(repr, found.names))
    dated = f", dated by {table.date_column!r}" * (table.date_column is not None)
    return found.after([f"{listed} of {table.source}{dated}.", *table.notes])

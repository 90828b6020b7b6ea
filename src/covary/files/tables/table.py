"""A table that has been read."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from covary.files.tables.reading import Column

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Table:
    """A file's columns, oldest row first."""

    source: str  # for messages
    columns: dict[str, Column]  # floats with NaN, text with None, or dates with NaT for missing
    dates: Column | None  # of each row, without a time zone
    date_column: str | None  # the column that became `dates`, and so is not in `columns`
    lines: Column  # of each row in the file
    notes: tuple[str, ...] = ()  # what was skipped, guessed or rearranged
    indexes: tuple[str, ...] = ()  # the columns that a saved frame had as its index
    utc_offset: int | None = None  # of `dates`, in seconds, if the file told it
    offsets: Column | None = None  # that each row had, if they differed and were put in UTC
    times: tuple[str, ...] = ()  # the columns that only tell the time
    label: str | None = None  # the column that tells the series apart, if the table is long

    @property
    def unmeasured(self) -> list[str]:
        """The columns that a fit leaves out unless it is asked for them, whatever they hold."""
        return [name for name in self.columns if name in (*self.indexes, *self.times)]

    def changed(self, **fields: Any) -> "Table":
        return dataclasses.replace(self, **fields)

    def of_rows(self, rows: Column) -> "Table":
        dates, offsets = (None if own is None else own[rows] for own in (self.dates, self.offsets))
        columns = {name: column[rows] for name, column in self.columns.items()}
        return self.changed(columns=columns, dates=dates, offsets=offsets, lines=self.lines[rows])

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        index: pandas.Index = pandas.RangeIndex(len(self.lines))
        if self.dates is not None:
            index = pandas.DatetimeIndex(self.dates, name=self.date_column)
        frame = pandas.DataFrame(self.columns, index=index)
        frame.attrs["notes"] = self.notes
        if self.utc_offset is not None:
            frame.attrs["utc_offset"] = self.utc_offset  # by which a model places a history
        if self.unmeasured:
            frame.attrs["index_columns"] = self.unmeasured
        if self.label is not None:
            frame.attrs["label_column"] = self.label  # which a fit's warning names
        return frame

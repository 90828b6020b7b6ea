"""Checked observations of one series or several, on a grid of steps."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from covary.data.doubts import doubts_about, is_doubt
from covary.data.roles import (
    as_numbers,
    is_counter,
    only_dates,
    run_column_in,
    why_not_measured,
    years_in,
)
from covary.data.series import Series, as_column, as_values, runs_of
from covary.engine.arrays import brief, in_memory, is_traced
from covary.engine.dates.calendar import Calendar
from covary.engine.dates.seasons import Seasons
from covary.engine.dates.timing import Timing, timings
from covary.engine.dates.values import Dates, seconds
from covary.engine.interop.names import check_names, default_names
from covary.engine.limits import MOST_FITTED_COLUMNS, require_at_most
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.numerics import Array

_IF_EVENTS = " For a log of events, use fit_arrivals, or on the command line `covary fit-arrivals`."


class Run(NamedTuple):
    """A table's columns as they came, and its dates if it has them apart from those."""

    columns: Mapping[str, Any]
    dates: Dates | None = None
    indexes: Collection[str] = ()  # the columns that were a saved frame's index
    years: Array | None = None  # if they are its index
    rows: Array | None = None  # of the table that it was split from
    label: str | None = None  # the column that told its series apart, if the file was a long table

    @classmethod
    def of(cls, data: Any, label: str) -> "Run":
        dates = Dates.of_index(data)
        index: Any = data.index if hasattr(data, "iloc") else None
        years = None if index is None else years_in({str(index.name): index})
        attrs = getattr(data, "attrs", {}) if index is not None else {}
        known = attrs.get("label_column")
        if _is_table(data):
            keys = list(getattr(data, "columns", data))
            check_names(tuple(map(str, keys)), len(keys))
            indexes = attrs.get("index_columns", ())
            return cls({str(key): data[key] for key in keys}, dates, indexes, years, None, known)
        values = as_values(data, label)
        if values.ndim != 2 or not 1 < values.shape[1] <= len(values):
            return cls(
                {"value": as_column(values, label, gaps=True)}, dates, (), years, None, known
            )
        return cls(dict(zip(default_names(values.shape[1]), values.T, strict=True)))

    def split(self, name: str) -> list["Run"]:
        """The runs that a column tells apart, in the order of their labels."""
        if name not in self.columns:
            raise DataError(f"The data have no column {name!r}; found {brief(list(self.columns))}.")
        if len(self.columns) == 1:
            raise DataError(f"Column {name!r} cannot tell runs apart, since it is the only one.")
        labels = np.asarray(self.columns[name])
        if blank := [i for i, label in enumerate(labels) if label is None or label != label]:
            raise DataError(f"Row {blank[0] + 1} of column {name!r} names no run.")
        _, run, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        rest = {key: np.asarray(column) for key, column in self.columns.items() if key != name}
        dates = self.dates or _first_dates(c for key, c in self.columns.items() if key != name)
        return [
            Run(
                {k: c[rows] for k, c in rest.items()},
                dates and dates[rows],
                self.indexes,
                None,
                rows,
            )
            for rows in np.split(np.argsort(run, kind="stable"), np.cumsum(sizes)[:-1])
        ]

    def without(self, names: Collection[str]) -> "Run":
        """Less these columns, such as the covariates among them, unless they are all."""
        rest = {name: own for name, own in self.columns.items() if name not in names}
        return self._replace(columns=rest or self.columns)

    @property
    def long_form(self) -> tuple[Mapping[str, Any], Array | None, str | None]:
        """What shows whether it is a long table: its columns, its times and any known label."""
        dates = self.dates or _first_dates(self.columns.values())
        years = (own for name, own in self.columns.items() if name.lower() in ("year", "yr"))
        times = dates.instants if dates else as_numbers(next(years, ()), "year")
        return self.columns, times, self.label

    @property
    def times(self) -> Dates | Array | None:
        years = years_in(self.columns) if self.years is None else self.years
        return self.dates or _first_dates(self.columns.values()) or years


@dataclass(frozen=True)
class Observations:
    """Runs laid end to end, with a row for every step and NaN where a value is missing."""

    names: tuple[str, ...]
    labels: tuple[str, ...]  # what messages call each column
    values: Array
    position: Array  # steps since the start of the run
    calendars: tuple[Calendar | None, ...]  # of each run
    notes: tuple[str, ...] = ()
    column: str | None = None  # the name of a single series
    origins: Array | None = None  # the user's row for each step, or −1
    covariates: Mapping[str, Array] = dataclasses.field(default_factory=dict)  # at each step
    skipped: int = 0  # steps of the first run that come before these rows
    changes: tuple[tuple[int, int], ...] = ()  # where a clock changes, and its lag until then

    @classmethod
    def of(
        cls,
        data: Any,
        *,
        runs: bool = False,
        names: Sequence[str] | None = None,
        asked: Collection[str] = (),
        unwanted: Collection[str] = (),
    ) -> "Observations":
        """From a user's data: the columns `names`, or else the measured and `asked` ones."""
        if isinstance(data, Observations):
            return data
        if is_traced(data):
            raise DataError("data cannot be traced: fit outside jit, vmap and grad.")
        data = in_memory(data)
        given = list(map(in_memory, runs_of(data, "data"))) if runs else [data]
        if runs and not any(map(_is_table, given)) and np.ndim(given[0]) == 2:
            found = [_wide_run(piece, f"data[{i}]") for i, piece in enumerate(given)]
        else:
            found = [Run.of(p, f"data[{i}]" if runs else "data") for i, p in enumerate(given)]
        if not _is_table(given[0]):
            result = cls.from_runs(found, list(found[0].columns), named=len(found[0].columns) > 1)
            own = getattr(given[0], "name", None)
            return dataclasses.replace(result, column=None if own in (None, "") else str(own))
        if not runs and (run_column := run_column_in(found[0].columns, {*asked, *(names or ())})):
            found = found[0].split(run_column)
        result = cls.from_runs([run.without(unwanted) for run in found], names, asked)
        told = getattr(data, "attrs", {}).get("notes", ())
        return result.after(map(str, told))

    @classmethod
    def from_runs(
        cls,
        runs: Sequence[Run],
        names: Sequence[str] | None,
        asked: Collection[str] = (),
        *,
        named: bool = True,
    ) -> "Observations":
        notes: list[str] = []
        if names is None:
            names, notes = _measured(runs, asked)
        require_at_most(len(names), MOST_FITTED_COLUMNS, "The number of columns to fit")
        tables = [_numbers(run, names) for run in runs]
        placed = timings([run.times for run in runs], list(map(len, tables)))
        grids = list(map(Timing.laid_out, placed, tables))
        notes += dict.fromkeys(note for timing in placed for note in timing.notes)
        if absent := sum(map(len, grids)) - sum(map(len, tables)):
            notes.append(f"{absent:,} {'dates have' if absent > 1 else 'date has'} no row.")
        labels = tuple(f"column {name!r}" if named else "data" for name in names)
        position = np.concatenate([np.arange(len(grid), dtype=np.int32) for grid in grids])
        values, calendars = np.concatenate(grids), tuple(timing.calendar for timing in placed)
        only = names[0] if named and len(names) == 1 else None
        own = values, position, calendars, tuple(notes), only, _origins(runs, placed)
        result = cls(tuple(names), labels, *own, changes=_changes(placed))
        result._check()
        doubts = doubts_about(dict(zip(labels, values.T, strict=True)), *runs[0].long_form)
        for doubt in doubts:
            warn(doubt, FitWarning)
        return dataclasses.replace(result, notes=(*notes, *doubts))

    def after(self, notes: Iterable[str]) -> "Observations":
        """With the notes of reading first, less the doubts, which were raised anew if they hold."""
        earlier = (note for note in notes if not is_doubt(note))
        return dataclasses.replace(self, notes=(*earlier, *self.notes))

    def on_the_clock(self) -> "Observations":
        """With a new run at each change of the clocks, so that every row keeps its time of day."""
        if not self.changes or (calendar := self.calendars[0]) is None:
            return self
        position, calendars, start = self.position.copy(), [], 0
        for end, lag in (*self.changes, (len(self), 0)):
            position[start:end] -= start
            [first] = calendar.dates(np.array([start])) - seconds(lag)
            calendars.append(calendar.moved(int(calendar.steps(np.array([first]))[0])))
            start = end
        note = "The seasons follow the clock, so each change of it starts a new run."
        own: dict[str, Any] = {
            "position": position,
            "calendars": tuple(calendars),
            "notes": (*self.notes, note),
        }
        return dataclasses.replace(self, **own, changes=())

    def _check(self) -> None:
        if len(self) < len(self.names) > 1:
            raise DataError(
                f"data has more columns ({len(self.names)}) than rows ({len(self)}). Time runs "
                "down the rows: transpose it, or pass runs=True if each row is a run."
            )
        if len(self.series) == 1:
            return
        seen: dict[bytes, str] = {}
        for name, series, column in zip(self.names, self.series, self.values.T, strict=True):
            if is_counter(series.values):
                raise DataError(f"{series.name} is an index: it rises in even steps. Leave it out.")
            ranks = np.unique(series.values, return_inverse=True)[1]
            keys = [np.isnan(column).tobytes() + r.tobytes() for r in (ranks, ranks.max() - ranks)]
            if (first := seen.setdefault(min(keys), name)) != name:
                raise DataError(
                    f"Column {name!r} duplicates column {first!r}: their values are in the same or "
                    "the opposite order. Leave one out."
                )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def series(self) -> tuple[Series, ...]:
        pairs = zip(self.values.T, self.labels, strict=True)
        return tuple(Series.with_gaps(column, self.position, label) for column, label in pairs)

    @property
    def lengths(self) -> Array:
        """The steps in each run."""
        return np.diff(np.flatnonzero(self.position == 0), append=len(self))

    @property
    def firsts(self) -> list[int]:
        """The number of each run's first step: 0, or with dates, counted from the last run's."""
        *others, last = self.calendars
        if others and last and all(others):
            return last.steps(
                np.array([own.start_in(last) for own in self.calendars if own])
            ).tolist()
        return [self.skipped] + [0] * (len(self.calendars) - 1)

    def last(self, count: int) -> "Observations":
        """At most so many of the latest rows."""
        if len(self) <= count:
            return self
        position, skipped = self.position[-count:].copy(), int(self.position[-count])
        position[position == skipped + np.arange(count)] -= skipped
        first, *others = self.calendars[-np.count_nonzero(position == 0) :]
        return dataclasses.replace(
            self,
            values=self.values[-count:],
            position=position,
            calendars=(first and first.moved(skipped), *others),
            origins=None,
            covariates={name: own[-count:] for name, own in self.covariates.items()},
            skipped=skipped,
            changes=(),
        )

    @property
    def calendar(self) -> Calendar | None:
        """The dates that follow the last run."""
        last = self.calendars[-1]
        return last.moved(int(self.lengths[-1])) if last else None

    def correlations(self, order: int) -> Array:
        """Sample correlation matrices at lags 0 to `order`, as if there were no seasons."""
        x = self.values - np.nanmean(self.values, axis=0)
        x /= np.nanmax(np.abs(x), axis=0)
        x, seen = np.nan_to_num(x / np.nanstd(x, axis=0)), 1.0 - np.isnan(x)
        matrices = []
        for lag in range(order + 1):
            later = np.flatnonzero(self.position >= lag)
            pairs = np.maximum(seen[later].T @ seen[later - lag], 1)
            matrices.append(x[later].T @ x[later - lag] / pairs * (1 - lag / len(x)))
        np.fill_diagonal(matrices[0], 1)
        return np.array(matrices)

    def order_notes(self) -> list[str]:
        """What a model of independent rows leaves out, if each row clearly follows the last."""
        lags = [abs(series.autocorrelation(1)[0]) for series in self.series]
        if not (most := max(lags)) > max(0.2, 4 / len(self) ** 0.5):
            return []
        return [
            f"The rows are taken to be independent, though {self.labels[lags.index(most)]} has a "
            f"correlation of {most:.2f} in size with the row before. If they are in time order, "
            "use a process."
        ]

    @property
    def step(self) -> float | None:
        """How many seconds a step lasts, on average, if the rows have dates."""
        if self.calendar is None:
            return None
        ends = self.calendar.dates(np.array([-len(self), 0]))
        return float(np.ptp(ends) / seconds(1)) / len(self)

    def seasons(self, kind: Any) -> tuple[Seasons, Array]:
        """The seasons that follow the last run, and the index of each row's."""
        kind = int(kind) if isinstance(kind, np.integer) else kind
        try:
            rules = [Seasons(kind, calendar) for calendar in self.calendars]
        except CovaryError as error:
            raise CovaryError(" ".join([str(error), *self.notes])) from None
        labels = [r.label_at(np.arange(n)) for r, n in zip(rules, self.lengths, strict=False)]
        following = rules[-1].moved(int(self.lengths[-1]))
        if strange := set(np.concatenate(labels).tolist()) - set(following.labels.tolist()):
            raise DataError(f"The runs' dates differ: the last never has season {min(strange)}.")
        return following, np.searchsorted(following.labels, np.concatenate(labels))


def _origins(runs: Sequence[Run], placed: Sequence[Timing]) -> Array:
    found, before = [], 0
    for run, timing in zip(runs, placed, strict=True):
        rows = before + np.arange(len(timing.rows)) if run.rows is None else run.rows
        found.append(np.nan_to_num(timing.laid_out(rows), nan=-1).astype(int))
        before += len(rows)
    return np.concatenate(found)


def _changes(placed: Sequence[Timing]) -> tuple[tuple[int, int], ...]:
    """The steps of a single run at which the clocks change, and the seconds of its shift before."""
    [timing, *others] = placed
    if others or timing.shifts is None:
        return ()
    rows = np.flatnonzero(np.diff(timing.shifts))
    return tuple((int(timing.steps[i + 1]), int(timing.shifts[i].astype(int))) for i in rows)


def _is_table(data: Any) -> bool:
    return isinstance(data, Mapping) or hasattr(data, "columns")


def _first_dates(columns: Iterable[Any]) -> Dates | None:
    return next(filter(None, map(Dates.of, columns)), None)


def _wide_run(data: Any, label: str) -> Run:
    """One of several runs, which unlike a whole table may have fewer rows than columns."""
    values = as_values(data, label)
    if values.ndim != 2:
        raise DataError(f"{label} must have shape (n, k), like the first; found {values.shape}.")
    return Run(dict(zip(default_names(values.shape[1]), values.T, strict=True)))


def _measured(runs: Sequence[Run], asked: Collection[str]) -> tuple[list[str], list[str]]:
    """The names of the columns to model, and a note of the rest."""
    names, reasons = list(runs[0].columns), {}
    require_at_most(len(names), 10 * MOST_FITTED_COLUMNS, "The number of columns")
    for name in (name for name in names if name not in asked and len(names) > 1):
        parts = [np.atleast_1d(run.columns[name]) for run in runs if name in run.columns]
        if name in runs[0].indexes or (len(parts) > 1 and all(map(_counts_steps, parts))):
            reasons[name] = "an index"
        elif why := why_not_measured(name, np.concatenate(parts)):
            reasons[name] = why
    listed = ", ".join(f"{name!r} ({why})" for name, why in reasons.items())
    if not names and runs[0].dates:
        raise only_dates("The table")
    if len(reasons) == len(names):
        fault = f"There is no column to fit: {listed or 'the table is empty'}. Name one."
        raise DataError(fault + _IF_EVENTS * bool(runs[0].dates or "dates" in reasons.values()))
    return [name for name in names if name not in reasons], [f"Left out: {listed}."] * bool(listed)


def _counts_steps(column: Array) -> bool:
    return column.dtype.kind in "iuf" and is_counter(column)


def _numbers(run: Run, names: Sequence[str]) -> Array:
    columns = []
    for name in names:
        if name not in run.columns:
            raise DataError(f"The data have no column {name!r}; found {brief(list(run.columns))}.")
        values = as_numbers(run.columns[name], name)
        if values is None and Dates.of(run.columns[name]):
            raise only_dates(f"Column {name!r}")
        if values is None:
            raise DataError(
                f"column {name!r} must be real numbers; it holds text."
                + _IF_EVENTS * bool(run.dates)
            )
        columns.append(as_column(values, f"column {name!r}", gaps=True))
    if len(set(map(len, columns))) > 1:
        raise DataError(f"The columns {brief(list(names))} must all have one length.")
    return np.stack(columns, axis=1)

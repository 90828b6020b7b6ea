"""What a learned process knows of its steps in advance: its drive."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final

import equinox as eqx
import jax
import numpy as np

from covary.data.covariates import CovariateTable
from covary.engine.arrays import as_real, in_memory, is_traced, library_for
from covary.engine.dates.calendar import Calendar
from covary.engine.hooks import Definition, Needed
from covary.engine.interop.libraries import like
from covary.engine.run.calls import values_in
from covary.errors import CovaryError, DataError
from covary.numerics import Array
from covary.processes.learned.covariates import Covariate
from covary.processes.learned.cycles import Cycles


@final
class Known(eqx.Module):
    """Coded covariates, of shape (rows, covariates, 1 or replications)."""

    values: Array
    past: int = eqx.field(static=True, default=0)  # the rows before step 0
    shared: bool = eqx.field(static=True, default=True)  # unless they came with a leading axis

    @classmethod
    def of(
        cls, given: Any, covariates: Sequence[Covariate], calendar: Calendar | None, needed: Needed
    ) -> "Known":
        names = [own.name for own in covariates]
        if given is None and needed.ahead:
            raise DataError(
                f"The model was fitted with the covariates {names}, so it needs covariates= with a "
                "row for each step."
            )
        seen = np.asarray(needed.seen, bool)
        coded = np.array([own.usual for own in covariates], float).reshape(1, -1, 1)
        past, shared = coded[:0], True
        if given is not None:
            table = CovariateTable.of(given, names)
            shared = all(np.ndim(own) == 1 for own in table.columns.values())
            if needed.ahead:
                rows, earlier = _by_date(table, calendar, needed) or _in_turn(table, needed)
                coded = _coded(table, covariates, rows)
            else:
                earlier = _before_start(table, calendar, len(seen))
            past = _coded(table, covariates, _recent(earlier, seen))
        if len(past) < len(seen) and set(names) <= set(
            map(str, getattr(needed.history, "columns", ()))
        ):
            own = CovariateTable.of(needed.history, names)
            past = _coded(
                own, covariates, _recent(_rows_of_history(own, calendar, len(seen)), seen)
            )
        counts = {own.shape[2] for own in (past, coded)} - {1}
        if len(counts) > 1 or (needed.replications and counts - {needed.replications}):
            raise DataError(
                f"covariates has {max(counts):,} replications, and the call has "
                f"{needed.replications or min(counts):,}. Give one table for all, or one for each."
            )
        xp, shape = library_for(past, coded), (len(names), max(counts, default=1))
        values = xp.concatenate([xp.broadcast_to(own, (len(own), *shape)) for own in (past, coded)])
        return cls(values, len(past), shared)


def _coded(table: CovariateTable, covariates: Sequence[Covariate], rows: Array) -> Array:
    each = [own.coded(table.columns[own.name])[..., rows] for own in covariates]
    each = [own[:, None] if own.ndim == 1 else own.T for own in each]
    if len(counts := {own.shape[1] for own in each} - {1}) > 1:
        raise DataError(f"The columns of covariates have {sorted(counts)} replications.")
    for own, values in zip(covariates, each, strict=True):
        if not is_traced(values):
            if len(bad := np.argwhere(~np.isfinite(values))):
                raise DataError(
                    f"The covariate {own.name!r} is missing or infinite in row "
                    f"{rows[bad[0, 0]] + 1:,}. Covariates must be known for every step."
                )
            own.warn_if_far(values)
    xp = library_for(each)
    return xp.stack(xp.broadcast_arrays(*each), axis=1)


def _recent(rows: Array, seen: Array) -> Array:
    """Those of a history's steps since the last that has a value and no row. Gaps need none."""
    first = np.flatnonzero(seen & (rows < 0)).max(initial=-1) + 1
    rows, seen = rows[first:], seen[first:]
    following = np.where(seen, np.arange(len(rows)), len(rows) - 1)
    rows = rows[np.minimum.accumulate(following[::-1])[::-1]]
    return rows[: len(rows) * bool(np.all(rows >= 0))]


def _rows_of_history(table: CovariateTable, calendar: Calendar | None, steps: int) -> Array:
    if not (table.dates and calendar):
        return np.arange(steps)
    after = calendar.steps(calendar.read(table.dates[-1:]))[0] + 1
    return table.rows_at(calendar, after + np.arange(-steps, 0))


def _before_start(table: CovariateTable, calendar: Calendar | None, steps: int) -> Array:
    if table.dates and calendar:
        return table.rows_at(calendar, np.arange(-steps, 0))
    if table.length != steps:
        raise DataError(
            f"covariates has {table.length:,} rows, and needs one for each step of history: "
            f"{steps:,}. Those of later steps go to advance."
        )
    return np.arange(steps)


def _by_date(
    table: CovariateTable, calendar: Calendar | None, needed: Needed
) -> tuple[Array, Array] | None:
    """The rows of the steps, and those of the history's, with −1 where there is none."""
    if not (table.dates and calendar):
        return None
    past, wanted = len(needed.seen), min(needed.steps or math.inf, table.length + 1)
    rows = table.rows_at(calendar, np.arange(-past, wanted))
    end = int(np.argmax(np.append(rows[past:], -1) < 0))
    if end < max(needed.steps, 1):
        hint = " That is the first step's date: to begin at another, pass start=." * (not end)
        if end and (rows[past + end :] >= 0).any():
            hint = " Fill the gap in the table, as with pandas's asfreq and ffill."
        raise DataError(table.lacks(calendar, end) + hint)
    return rows[past : past + end], rows[:past]


def _in_turn(table: CovariateTable, needed: Needed) -> tuple[Array, Array]:
    steps, past = needed.steps, len(needed.seen)
    if past and steps and table.length == past + steps:
        return past + np.arange(steps), np.arange(past)
    if table.length < max(steps, 1) or (past and steps and table.length > steps):
        both = f", or {past + steps:,} with those of history" * bool(past)
        raise DataError(
            f"covariates has {table.length:,} rows, and needs one for each step: {steps:,}{both}."
        )
    return np.arange(steps or table.length), np.full(past, -1)


@dataclass(frozen=True)
class Rows:
    """Each step's phases and terms. Without `known`, the covariates are at their usual values."""

    cycles: Cycles
    covariates: tuple[Covariate, ...]
    known: Known | None
    later: Array = None  # traced steps, by which the cycles are moved on

    @property
    def length(self) -> float:
        return len(self.known.values) - self.known.past if self.known else np.inf

    def require(self, first: int, count: int) -> None:
        if first + count > self.length:
            raise CovaryError(
                f"The stream has used all {self.length:,} rows of its covariates. Give it as many "
                "as the simulation may need."
            )

    def rows(self, first: int, count: int, places: Array = None) -> tuple[Array, ...]:
        steps = first + np.arange(count)
        phases = self.cycles.phases(steps if self.later is None else steps + self.later)[..., None]
        if not self.known:
            usual = np.array([own.usual for own in self.covariates], float)
            return phases, terms_of(self.covariates, np.tile(usual[:, None], (count, 1, 1)))
        values = self.known.values
        if places is not None and values.shape[2] > 1:
            values = values[..., np.minimum(places, values.shape[2] - 1)]
        rows = np.zeros(count, int) if is_traced(steps) else steps + self.known.past
        values = values[np.clip(rows, 0, len(values) - 1)]
        return phases, terms_of(self.covariates, values)


def terms_of(covariates: Sequence[Covariate], values: Array) -> Array:
    """From shape (steps, covariates, batch) to (steps, terms, batch)."""
    each = [own.terms(values[:, i]) for i, own in enumerate(covariates)]
    return library_for(values).concatenate([values[:, :0], *each], axis=1)


def per_path(method: Callable[[Any, Any], Array], model: Definition, x: Any) -> Array:
    """`method` of the model and x, where each path of x may have covariates of its own."""
    drive = model._drive
    if not (isinstance(drive, Rows) and drive.known and drive.known.values.shape[2] > 1):
        return method(model, x)
    values, paths = drive.known.values, values_in(in_memory(x), model, "x", path=True)
    if paths.shape[: -model._event_ndim] != values.shape[2:]:
        raise DataError(
            f"covariates has {values.shape[2]:,} replications, so x needs as many paths; found "
            f"shape {paths.shape}."
        )

    def one(path: Array, own: Array) -> Array:
        changed = jax.tree.map(lambda leaf: own[..., None] if leaf is values else leaf, model)
        return method(changed, path)

    if is_traced(model, paths):
        return jax.vmap(one, (0, 2))(paths, values)
    found = as_real(list(map(one, paths, np.moveaxis(values, 2, 0))), "x")
    return found if hasattr(x, "columns") else like(found, x, None)

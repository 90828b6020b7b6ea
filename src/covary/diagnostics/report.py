"""The result of a check."""

import os
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from covary.diagnostics.advice import advice
from covary.diagnostics.conclusions import headline, verdict
from covary.diagnostics.page import document, fragment
from covary.diagnostics.verdict import Findings, Statistic
from covary.diagnostics.views import ColumnView
from covary.diagnostics.wording import (
    HEADER,
    OUTCOME_HEADER,
    cells,
    label_of,
    method,
    outcome_cells,
    shown_outcomes,
    worst_first,
)
from covary.engine.interop.atomic import replacing
from covary.engine.model import Model
from covary.fitting.results.fit import Fit
from covary.text import paragraph, table

_DRAWING = threading.Lock()  # Matplotlib is not safe in threads
_ROWS_OF_SEVERAL = 25
_FIELDS = "column", "data", "low", "median", "high", "ratio", "p_value", "on_target", "rejects"


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `check` found. `print` it, `save` it as a page, or show it in a notebook.

    Attributes:
        level: How often the verdict may reject a model that is right.
        replications: How many the data were set beside.
    """

    model: Model
    fit: Fit[Any] | None
    level: float
    replications: int
    views: tuple[ColumnView, ...]
    notes: tuple[str, ...]
    _findings: Findings
    _patterns: tuple[str, ...]  # in data that reject the model

    @property
    def passed(self) -> bool:
        """Whether the data could be one of the replications, or differ too little to matter."""
        return not self._findings.fails

    @property
    def p_value(self) -> float:
        """Of all the outcomes and statistics together. A model may pass with a small one."""
        return self._findings.p_value

    @property
    def outcomes(self) -> Any:
        """A pandas frame with a row for each simulation, under its name.

        It has the `column` that feeds it, its result on the `data`, its band over the replications
        (`low`, `median`, `high`), the `ratio` of the median to the data's, its own `p_value`,
        whether it is `on_target`, and whether it `rejects` the model.
        """
        import pandas

        own = self._findings.outcomes
        columns = {field: [getattr(outcome, field) for outcome in own] for field in _FIELDS}
        return pandas.DataFrame(columns, pandas.Index([o.name for o in own], name="outcome"))

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        """Each has a `group`, `name` and `column`, and those fields of `outcomes` that test it."""
        return self._findings.statistics

    @property
    def differences(self) -> tuple[Statistic, ...]:
        """The statistics that differ by more than chance, whether or not that matters."""
        return self._findings.differences

    @property
    def verdict(self) -> str:
        """The conclusion, in words."""
        return verdict(self)

    def statistic(self, name: str, column: str | None = None) -> Statistic:
        """One statistic, such as "KS", "AD" or "KS2(1)", of a column: by default the first."""
        for found in self.statistics:
            if found.name == name and column in (None, found.column):
                return found
        raise KeyError(f"The report has no statistic {name!r}{f' of {column!r}' * bool(column)}.")

    def to_frame(self) -> Any:
        """The statistics as a pandas frame."""
        import pandas

        return pandas.DataFrame(self.statistics)

    def to_html(self) -> str:
        """One page that needs no other file and runs no script."""
        return document(self._repr_html_())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_html` to a file, which appears whole or not at all."""
        page = self.to_html().encode(errors="xmlcharrefreplace")
        with replacing(path) as stream:
            stream.write(page)

    @property
    def _method(self) -> str:
        return method(self)

    @property
    def _advice(self) -> list[str]:
        return list(advice(self))

    @cached_property
    def _fragment(self) -> str:
        return fragment(self)

    def _repr_html_(self) -> str:
        with _DRAWING:
            return self._fragment

    def __str__(self) -> str:
        several, shown = len(self.views) > 1, list(self.statistics)
        title = "Statistic"
        if several:
            shown = worst_first(shown)[:_ROWS_OF_SEVERAL]
            title = f"The worst {len(shown)} of {len(self.statistics)} statistics"
        rows = [(s.name + f": {s.column}" * several, *cells(s, self.differences)) for s in shown]
        parts = [*lead(self), paragraph([*self.notes, self._method]), table((title, *HEADER), rows)]
        return "\n\n".join([*parts, paragraph([self.verdict])])

    def __repr__(self) -> str:
        return f"Report(passed={self.passed}, p_value={self.p_value:.3g})"


def lead(report: Report) -> list[str]:
    """What its text begins with: the outcomes in words, and their table."""
    if not (outcomes := report._findings.outcomes):
        return []
    shown = shown_outcomes(outcomes, _ROWS_OF_SEVERAL)
    title = "Outcome" + f"s: the worst {len(shown)} of {len(outcomes)}" * (shown != list(outcomes))
    rows = [(label_of(own, len(report.views) > 1), *outcome_cells(own)) for own in shown]
    return [paragraph([headline(report)]), table((title, *OUTCOME_HEADER), rows)]

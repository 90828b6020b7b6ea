"""The result of a check."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from covary.diagnostics.page import document, fragment
from covary.diagnostics.verdict import Statistic
from covary.diagnostics.views import ColumnView
from covary.diagnostics.wording import HEADER, cells, method, verdict, worst_first
from covary.engine.interop.atomic import replacing
from covary.engine.model import Model
from covary.fitting.results.fit import Fit
from covary.text import paragraph, table

_ROWS_OF_SEVERAL = 25


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `check` found. `print` it, `save` it as a page, or show it in a notebook.

    Attributes:
        p_value: Of all the statistics together.
        statistics: Each one's `group`, `name`, `column`, value in the `data`, band over the
            replications (`low`, `median`, `high`), own `p_value`, and whether it `rejects`.
    """

    model: Model
    fit: Fit[Any] | None
    p_value: float
    statistics: tuple[Statistic, ...]
    level: float
    replications: int
    views: tuple[ColumnView, ...]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether the data could be one of the model's replications."""
        return not any(statistic.rejects for statistic in self.statistics)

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
        return document(self._fragment)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_html` to a file, which appears whole or not at all."""
        page = self.to_html().encode(errors="xmlcharrefreplace")
        with replacing(path) as stream:
            stream.write(page)

    @cached_property
    def _fragment(self) -> str:
        return fragment(self)

    def _repr_html_(self) -> str:
        return self._fragment

    def __str__(self) -> str:
        several, shown = len(self.views) > 1, list(self.statistics)
        title = "Statistic"
        if several:
            shown = worst_first(shown)[:_ROWS_OF_SEVERAL]
            title = f"The worst {len(shown)} of {len(self.statistics)} statistics"
        rows = [(s.name + f": {s.column}" * several, *cells(s)) for s in shown]
        lines = table((title, *HEADER), rows).split("\n")
        parts = [paragraph([*self.notes, method(self)]), "\n".join(map(str.rstrip, lines))]
        return "\n\n".join([*parts, paragraph([self.verdict])])

    def __repr__(self) -> str:
        return f"Report(passed={self.passed}, p_value={self.p_value:.3g})"

"""The result of fitting several series or seasons, and its summary."""

from dataclasses import dataclass

import numpy as np

from covary.fitting.column import Column
from covary.fitting.dependence.base import Base
from covary.fitting.result import Fit
from covary.fitting.screening.histogram import Histogram, implied
from covary.fitting.summary import heading, rivals_in_brief
from covary.fitting.text import number, paragraph, table
from covary.numerics import Array
from covary.processes.seasonal.process import SeasonalVARTA
from covary.vectors.norta import NORTA

_ORDERS_SHOWN = 4
_MOST_SEASONS_SHOWN = 24
_MOMENTS = ("Data mean", "Model mean", "Data sd", "Model sd")


@dataclass(frozen=True, repr=False, eq=False)
class PanelFit(Fit):
    """A `Fit` of a VARTA, a NORTA or a SeasonalVARTA. Its `observed` has an entry for each column.

    Attributes:
        correlations: The data's matrices at lag 0, and at lag 1 if the model has an order.
    """

    correlations: Array
    base: Base
    samples: list[list[Histogram]]  # by column and season

    def __str__(self) -> str:
        model, seasonal = self.model, isinstance(self.model, SeasonalVARTA)
        what = type(model).__name__ + ("" if isinstance(model, NORTA) else f"({model.order})")
        what += f" of {len(model.names)} columns" * (len(model.names) > 1)
        what += f" with {len(model.marginals)} seasons" * seasonal
        parts = [heading(self, what, self.observed), *map(self._column, model.names, self.columns)]
        if seasonal and len(model.marginals) <= _MOST_SEASONS_SHOWN:
            parts += map(self._seasons, range(len(model.names)))
        elif not seasonal:
            rows = [
                (name, *_moments(data, column.histograms[0]))
                for name, column, [data] in zip(
                    model.names, self.columns, self.samples, strict=True
                )
            ]
            parts += [table(("", *_MOMENTS), rows), self._correlations()]
        if self.candidates:
            best = self.candidates[0].bic
            rows = [(str(c.order), f"{c.bic - best:+.1f}") for c in self.candidates[:_ORDERS_SHOWN]]
            parts.append(table(("Order", "BIC beside the chosen"), rows))
        return "\n\n".join(parts)

    def _column(self, name: str, column: Column) -> str:
        title = repr(column.marginals[0])
        if len(column.marginals) > 1:
            family = column.rivals[0].name if column.rivals else type(column.marginals[0]).__name__
            title = f"{family} in each season"
        notes = paragraph([*column.notes, rivals_in_brief(column.rivals)], indent="  ")
        return f"{name}: {title}\n{notes}".rstrip()

    def _seasons(self, i: int) -> str:
        pairs = enumerate(zip(self.samples[i], self.columns[i].histograms, strict=True))
        lag_one = self.base.lags(2)[:, 1, i, i]
        rows = [(self.model.seasons.name(s), *_moments(*p), f"{lag_one[s]:.3f}") for s, p in pairs]
        return table((self.model.names[i], *_MOMENTS, "Base lag 1"), rows)

    def _correlations(self) -> str:
        names, rows = self.model.names, []
        terms = np.stack([c.histograms[0].expansion(ranked=False) for c in self.columns], axis=1)
        for lag, (data, base) in enumerate(
            zip(self.correlations, self.base.lags(2)[0], strict=False)
        ):
            own = implied(terms[:, :, None], terms[:, None], base)
            gaps = np.abs(data - own) - (lag == 0) * np.eye(len(names))
            i, j = np.unravel_index(np.argmax(gaps), data.shape)
            where = f"Lag {lag}: {names[i]} with {names[j]}"
            rows.append((where, f"{data[i, j]:.3f}", f"{own[i, j]:.3f}"))
        return table(("Worst-matched correlation", "Data", "Model"), rows)


def _moments(data: Histogram, model: Histogram) -> tuple[str, ...]:
    means = (number(own.mean, data.sd, 4) for own in (data, model))
    return *means, number(data.sd, None, 4), number(model.sd, None, 4)

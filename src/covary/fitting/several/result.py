"""The result of fitting several series, and its summary."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from covary.errors import CovaryError
from covary.fitting.result import Fit
from covary.fitting.summary import heading, number, table
from covary.numerics import Array
from covary.processes.varta import VARTA

_ORDERS_SHOWN = 4


@dataclass(frozen=True, repr=False, eq=False)
class PanelFit(Fit):
    """A `Fit` of a VARTA or a NORTA. Its `observed` has an entry for each column.

    Attributes:
        joint: Whether all parameters were fitted together. If not, the marginals were fitted one by
            one and then the base, and there are no standard errors.
        correlations: The data's matrices at lag 0, and at lag 1 if the model has an order.
    """

    joint: bool
    correlations: Array

    def __str__(self) -> str:
        model = self.model
        kind = f"VARTA({model.order})" if isinstance(model, VARTA) else "NORTA"
        title = heading(self, f"{kind} of {len(model.names)} columns", self.observed[0])
        title += "\nMarginals and base were fitted " + ("together." if self.joint else "in stages.")
        parts = [title, *self._columns(), self._correlations()]
        if self.candidates:
            rows = [(str(c.order), f"{c.bic:.2f}") for c in self.candidates[:_ORDERS_SHOWN]]
            parts.append(table(("Order", "BIC"), rows))
        return "\n\n".join(filter(None, parts))

    def _columns(self) -> tuple[str, str]:
        names, marginals = self.model.names, self.model.marginals
        width = max(map(len, names))
        listed = "\n".join(
            f"{name:<{width}}  {m!r}" for name, m in zip(names, marginals, strict=True)
        )
        rows = [
            (
                name,
                *(number(mean, data.sd) for mean in (data.mean, m.mean())),
                number(data.sd),
                number(math.sqrt(m.var())),
            )
            for name, m, data in zip(names, marginals, self.observed, strict=True)
        ]
        return listed, table(("", "Data mean", "Model mean", "Data sd", "Model sd"), rows)

    def _correlations(self) -> str:
        model, names, rows = self.model, self.model.names, []
        with suppress(CovaryError):  # the tails may be too heavy for Pearson's measure
            lags = range(len(self.correlations))
            found = model.correlation(lags) if isinstance(model, VARTA) else [model.correlation()]
            for lag, (data, own) in enumerate(zip(self.correlations, found, strict=True)):
                gaps = np.abs(data - own) - (lag == 0) * np.eye(len(names))
                i, j = np.unravel_index(np.argmax(gaps), data.shape)
                where = f"Lag {lag}: {names[i]} with {names[j]}"
                rows.append((where, f"{data[i, j]:.3f}", f"{own[i, j]:.3f}"))
        return table(("Worst-matched correlation", "Data", "Model"), rows) if rows else ""

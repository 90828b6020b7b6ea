"""The result of a fit whose summary is plain text, written by the function that fitted it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from covary.data.observations import Observations
from covary.engine.noise.seeds import Seed
from covary.fitting.bootstrap import Models, refits
from covary.fitting.result import Fit, Observed
from covary.fitting.text import paragraph


@dataclass(frozen=True, repr=False, eq=False)
class DescribedFit(Fit):
    """A `Fit` with a title, its `notes`, and further parts."""

    title: str
    parts: tuple[str, ...]

    @classmethod
    def made(
        cls,
        model: Any,
        method: str,
        data: Observations,
        title: str,
        parts: Sequence[str],
        *,
        again: Callable[[Observations], Fit],
        notes: Sequence[str] = (),
        **fields: Any,
    ) -> Any:
        """`again` fits a model of the same form to other data, for `bootstrap`."""
        observed = tuple(map(Observed.of, data.series))
        absent = ("log_likelihood", "bic", "objective", "standard_errors", "candidates")
        defaults: dict[str, Any] = dict.fromkeys(absent) | {
            "converged": True,
            "base_held": False,
            "joint": False,
        }
        return cls(
            **defaults | fields,
            model=model,
            method=method,
            observed=observed if len(observed) > 1 else observed[0],
            notes=(*data.notes, *notes),
            refit=partial(_bootstrap, again, data),
            title=title,
            parts=tuple(parts),
        )

    def __str__(self) -> str:
        title = paragraph([self.title, *["NOT CONVERGED."] * (not self.converged)])
        return "\n\n".join(filter(None, [title, paragraph(self.notes), *self.parts]))


def _bootstrap(
    again: Callable[[Observations], Fit], data: Observations, fit: Fit, count: int, seed: Seed
) -> Models:
    return Models([own.model for own in refits(again, data, fit.model, count, seed)], fit.model)

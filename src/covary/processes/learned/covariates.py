"""A covariate: its values as numbers, and the terms through which it acts."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from covary.data.roles import as_numbers
from covary.engine.arrays import brief, is_traced, library_for
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.numerics import Array

_FAR = 0.05  # of the fitted range, beyond either end: a record heat wave may be only 7% beyond


@dataclass(frozen=True)
class Covariate:
    """A number or a flag, whose effect is linear between `knots`; or a category, with `levels`."""

    name: str
    knots: tuple[float, ...] = ()
    levels: tuple[str, ...] = ()
    usual: float = 0.0  # its median, or the place of its commonest level

    def __post_init__(self) -> None:
        numbers = all(
            type(knot) in (int, float) and abs(knot) < np.inf for knot in (*self.knots, self.usual)
        )
        texts = all(isinstance(text, str) for text in (self.name, *self.levels))
        one_kind = self.size > 0 and not (self.knots and self.levels)
        if not (numbers and texts and one_kind and np.all(np.diff(self.knots) > 0)):
            raise CovaryError(f"{self} needs either rising knots or levels: two or more.")

    @property
    def size(self) -> int:
        """How many terms it has."""
        return len(self.knots or self.levels) - 1

    def coded(self, column: Any) -> Array:
        """A user's values as numbers, with NaN where one is missing. A level is its place.

        Text cannot be traced, so a traced category is given as that place.
        """
        if self.knots:
            if (numbers := as_numbers(column, self.name)) is None:
                raise DataError(f"The covariate {self.name!r} must be numbers; it holds text.")
            return numbers
        if is_traced(column):
            own = jnp.asarray(column, float)
            return jnp.where(jnp.isin(own, np.arange(len(self.levels))), own, jnp.nan)
        found, places = np.unique(texts := texts_in(column), return_inverse=True)
        if new := [text for text in found.tolist() if text and text not in self.levels]:
            raise DataError(
                f"The covariate {self.name!r} holds {new[0]!r}, which the fitted data did not. Its "
                f"levels are {brief(list(self.levels))}."
            )
        codes = np.array([self.levels.index(text) if text else np.nan for text in found.tolist()])
        return codes[places].reshape(texts.shape)

    def warn_if_far(self, values: Array) -> None:
        if not self.knots or not values.size:
            return
        low, high = self.knots[0], self.knots[-1]
        beyond = np.maximum(low - values, values - high)
        if beyond.max() > _FAR * (high - low):
            warn(
                f"The covariate {self.name!r} reaches {values.flat[beyond.argmax()]:g}, well "
                f"outside the fitted {low:g} to {high:g}. Its effect there is a guess.",
                FitWarning,
            )

    def terms(self, values: Array) -> Array:
        """From coded values of shape (steps, batch), to (steps, `size`, batch).

        A number's terms each rise from 0 to 1 between two knots, and the outer ones go on.
        """
        xp, values = library_for(values), values[:, None]
        if self.levels:
            return 0 * values + (values == np.arange(1, len(self.levels))[None, :, None])
        knots, inner = np.array(self.knots)[None, :, None], np.ones(self.size - 1)
        ends = np.append(-np.inf, 0 * inner)[None, :, None], np.append(inner, np.inf)[None, :, None]
        return xp.clip((values - knots[:, :-1]) / np.diff(knots, axis=1), *ends)


def texts_in(column: Any) -> Array:
    """A category's values as text, which is empty where one is missing."""
    cells = np.asarray(column, object)
    found = [f"{c:g}" if isinstance(c, float) else str(c).strip() for c in cells.flat]
    texts = np.array(found, str).reshape(cells.shape)
    return np.where(np.isin(texts, ("nan", "None", "<NA>", "NaT")), "", texts)

"""The name of the series that a model was fitted to."""

from abc import abstractmethod
from dataclasses import dataclass, field

import equinox as eqx

from covary.engine.model import Model
from covary.engine.sampler import Sampler


@dataclass(frozen=True)
class Label:
    """All are equal, so models that differ only in theirs stack, and share compiled code."""

    text: str | None = field(default=None, compare=False)


class Labelled(Model):
    """A model that keeps the name."""

    _series: Label = eqx.field(static=True, default=Label(), init=False, repr=False)

    @abstractmethod
    def _sampler(self) -> Sampler: ...

    @property
    def column(self) -> str | None:
        """The name of the series that it was fitted to, which `check` looks for in a table."""
        return self._series.text

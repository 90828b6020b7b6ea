"""What a fit compared."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np


class Candidate(NamedTuple):
    """One family and order that a fit compared.

    A rival that was only screened has the chosen one's figures, moved by the difference in their
    criteria. `objective` is a least-squares method's, or a copula's AIC.
    """

    family: str
    order: int
    log_likelihood: float
    bic: float
    objective: float | None
    trouble: str | None  # why it did not converge, or was rejected

    @property
    def converged(self) -> bool:
        return self.trouble is None

    @classmethod
    def of(cls, family: str, order: int, size: float, bic: float, count: float) -> Self:
        """From its number of parameters and its BIC, either of which may be off by a constant."""
        return cls(family, order, (size * math.log(count) - bic) / 2, bic, None, None)


def beside(chosen: Candidate, rivals: Sequence[Candidate]) -> list[Candidate]:
    """The rivals, all moved by as much as takes the first to the chosen one's figures."""
    gain, rise = np.subtract(chosen[2:4], (rivals or [chosen])[0][2:4]).tolist()
    return [c._replace(log_likelihood=c.log_likelihood + gain, bic=c.bic + rise) for c in rivals]

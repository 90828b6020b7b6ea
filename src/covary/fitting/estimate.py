"""What an estimator returns for one family and one order."""

import math
from dataclasses import dataclass

from covary.marginals.base import Marginal
from covary.numerics import Array


@dataclass(frozen=True)
class Estimate:
    marginal: Marginal
    coefficients: Array
    free: Array  # the same, in the coordinates of its problem
    log_likelihood: float
    count: int  # of observations
    trouble: str | None  # why it did not converge
    objective: float | None = None  # of a least-squares method
    standard_errors: dict[str, Array] | None = None
    base_held: bool = False  # at its start, because a least-squares method drifted from the data
    compared_as: "Estimate | None" = None  # the marginal alone, if that is what chose the family

    @property
    def bic(self) -> float:
        return len(self.free) * math.log(self.count) - 2 * self.log_likelihood

"""Student's t distribution."""

from typing import Self, final

import numpy as np

from covary.engine.limits import MOST_DEGREES
from covary.engine.parameters.constraints import POSITIVE, SHAPE, UpTo
from covary.engine.parameters.fields import parameter, replace
from covary.errors import InfeasibleError
from covary.marginals.base import Marginal, ScoreMap, is_few
from covary.marginals.moments import Moments
from covary.marginals.support import NO_DENSITY, SCORE_ENDS, within
from covary.numerics import Array, arcsinh, sinh, student, xp
from covary.numerics.quantile_tables import QuantileTable


@final
class StudentT(Marginal):
    """`loc` + `scale`·T, where T has `df` degrees of freedom, and moments of lower order only."""

    df: Array = parameter(UpTo(SHAPE, MOST_DEGREES))
    loc: Array = parameter(default=0.0)
    scale: Array = parameter(POSITIVE, default=1.0)

    _closed_under = "affine"
    _on_host = True

    def _sampler(self) -> ScoreMap:
        return _TabulatedT(student.angles(self.df), self.loc, self.scale * xp.sqrt(self.df))

    def _from_normal(self, z: Array) -> Array:
        if is_few(z):
            angle = within(z, -40, 40, 0, lambda z: student.angle(self.df, z), SCORE_ENDS)
            return self.loc + self.scale * xp.sqrt(self.df) * sinh(angle)
        return self._sampler()._from_normal(z)

    def _deviations(self, z: Array) -> Array:
        return replace(self, loc=0.0)._from_normal(z)

    def _angle(self, x: Array) -> Array:
        return arcsinh((x - self.loc) / (self.scale * xp.sqrt(self.df)))

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return student.score(self.df, self._angle(x))

        return within(x, -xp.inf, xp.inf, self.loc, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        def inside(x: Array) -> Array:
            w = self._angle(x)
            unit = self.scale * xp.sqrt(self.df)
            return student.log_density(self.df, w) - student.log_cosh(w) - xp.log(unit)

        return within(x, -xp.inf, xp.inf, self.loc, inside, NO_DENSITY)

    def _moments(self) -> Moments:
        df = self.df
        return Moments(
            xp.where(df > 1, self.loc, xp.nan),
            xp.where(df > 2, self.scale**2 * df / (df - 2), xp.inf),
            xp.where(df > 3, 0.0, xp.nan),
            xp.where(df > 4, 3 + 6 / (df - 4), xp.where(df > 2, xp.inf, xp.nan)),
        )

    @classmethod
    def _with_moments(cls, mean: float, sd: float, df: float) -> Self:
        if not df > 2:
            raise InfeasibleError(
                f"A StudentT has a standard deviation only if df > 2; found {df}."
            )
        return cls(df, mean, sd * np.sqrt(1 - 2 / df))

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        return cls._unchecked(5.0, np.median(ordered), min(ordered.std(), 0.7))


@final
class _TabulatedT(ScoreMap):
    angles: QuantileTable
    loc: Array
    reach: Array

    def _from_normal(self, z: Array) -> Array:
        return self.loc + self.reach * sinh(self.angles(z))

"""A fitted base."""

from dataclasses import dataclass

import numpy as np

from covary.data.series import unbroken
from covary.numerics import Array, lattice
from covary.numerics.vector_autoregression import block_toeplitz, side_by_side


@dataclass(frozen=True)
class Base:
    """A lattice, and how it was found."""

    lag_zero: Array
    partials: Array
    previous: Array
    criteria: Array  # Schwarz's for each order from 0, up to a constant
    raised: bool = False  # whether the order is above their choice
    notes: tuple[str, ...] = ()
    shared: bool = False  # by all seasons

    @property
    def order(self) -> int:
        return self.partials.shape[1]

    @property
    def unexplained(self) -> float:
        """The determinant of the noise covariance, in the season where it is least."""
        stages = np.linalg.det(np.eye(self.lag_zero.shape[1]) - self.partials @ self.partials.mT)
        return max(float(np.min(np.linalg.det(self.lag_zero) * stages.prod(axis=1))), 1e-100)

    def lags(self, count: int) -> Array:
        return lattice.correlations(self.lag_zero, self.partials, self.previous, count)

    def autoregression(self) -> tuple[Array, Array]:
        """Without seasons, the coefficients and the noise covariance."""
        lags, size = self.lags(self.order + 1)[0], self.lag_zero.shape[1]
        if not self.order:
            return lags[1:], lags[0]
        wide = np.linalg.solve(block_toeplitz(lags[:-1]), side_by_side(lags[1:]).T).T
        noise = lags[0] - wide @ side_by_side(lags[1:]).T
        return wide.reshape(size, -1, size).swapaxes(0, 1), (noise + noise.T) / 2

    def log_likelihood(self, z: Array, season: Array, position: Array) -> float:
        """What the dependence adds to that of independent values. Rows are whole or missing."""
        seen = ~np.isnan(z[:, 0])
        z, since = z[seen], unbroken(seen, position)[seen]
        noise, logs, _ = lattice.whiten(z, self.lag_zero, self.partials, season[seen], since)
        return float(np.sum((z - noise) * (z + noise) / 2 - logs))

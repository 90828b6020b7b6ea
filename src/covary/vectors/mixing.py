"""Whether Markov chains have mixed."""

import numpy as np

from covary.engine.arrays import as_real, is_traced
from covary.errors import CovaryError
from covary.types import ArrayLike, Floats


def split_r_hat(chains: ArrayLike) -> Floats:
    """The split R-hat of each column (Gelman and others 2013), for shape ``(chains, n[, k])``.

    It is near 1 when both halves of every chain have one law, and infinite where they do not move.

    Args:
        chains: At least 4 steps of each, as `sample` gives them with `replications`.

    Returns:
        A NumPy array of k values, or without that axis one number.

    Examples:
        >>> chains = cv.ARTA(cv.Exponential(), [0.5]).sample(100, seed=1, replications=1000)
        >>> print(cv.split_r_hat(chains).round(2))
        1.02
        >>> print(cv.split_r_hat(chains + np.linspace(0, 10, 100)).round(2))  # they drift
        1.74
    """
    x = as_real(chains, "chains")
    if is_traced(x) or x.ndim not in (2, 3) or not len(x) or x.shape[1] < 4:
        raise CovaryError(
            f"chains must have shape (chains, n[, k]), with n at least 4; found {x.shape}."
        )
    half = x.shape[1] // 2
    x = np.concatenate([x[:, :half], x[:, -half:]])
    within = np.var(x - x[:, :1], axis=1, ddof=1).mean(axis=0)
    between = x.mean(axis=1).var(axis=0, ddof=1)
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within != 0)
    return np.sqrt((half - 1) / half + ratio)[()]

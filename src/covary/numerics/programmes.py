"""Linear programmes over weights that are not negative, by HiGHS."""

from typing import Any

import numpy as np
import scipy

from covary.errors import CovaryError
from covary.numerics.backend import Array


def cheapest(costs: Array, matrix: Any, wanted: Array) -> Any:
    """SciPy's result for the least cost at which `matrix` times the weights is `wanted`."""
    options = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10)
    return scipy.optimize.linprog(costs, A_eq=matrix, b_eq=wanted, options=options)


def nearest(matrix: Any, wanted: Array, exact: int) -> Any:
    """That for the least sum of errors, with none in the first `exact` rows."""
    errors = scipy.sparse.eye_array(len(wanted), len(wanted) - exact, k=-exact)
    whole = scipy.sparse.hstack([scipy.sparse.csr_array(matrix), errors, -errors])
    found = cheapest(np.arange(whole.shape[1]) >= matrix.shape[1], whole, wanted)
    if not found.success:
        raise CovaryError(f"A linear programme failed: {found.message}")
    found.x = found.x[: matrix.shape[1]]
    return found

"""Johnson's (1949) multivariate system, which is a NORTA with Johnson marginals."""

from collections.abc import Mapping, Sequence
from typing import Any

from covary.correlation.matrices import as_matrix
from covary.engine.arrays import as_real, brief
from covary.engine.interop.names import names_for
from covary.engine.parameters.fields import assemble, replace
from covary.errors import CovaryError, DataError
from covary.fitting.api import fit
from covary.marginals.foreign import as_marginals
from covary.marginals.johnson.base import Johnson
from covary.marginals.johnson.moments import johnson_from_moments
from covary.types import ArrayLike, Data, Measure
from covary.vectors.norta import NORTA


def multivariate_johnson(
    marginals: Sequence[Johnson] | Mapping[Any, Johnson] | None = None,
    correlation: Data | None = None,
    *,
    moments: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    base_correlation: Data | None = None,
    data: Data | None = None,
    measure: Measure = "pearson",
    repair: bool = True,
    names: Sequence[str] | None = None,
) -> NORTA:
    """A vector of Johnson curves over correlated normals.

    Give `data` alone; or one of `marginals` and `moments`, with one of the two matrices.

    Args:
        marginals: Johnson marginals: a list, or a dict by column name.
        correlation: The target matrix of the values.
        moments: For each column, likewise, its mean, sd, skewness and kurtosis.
        base_correlation: The matrix of the normals, as in Johnson's own parameters.
        data: Independent rows, to which `fit` gives each column's best Johnson family.
        measure, repair, names: As for `NORTA`.

    Returns:
        The `NORTA` that has those marginals.

    Examples:
        >>> moments = {"cost": (10, 2, 1, 6), "days": (5, 1, 0, 2)}
        >>> model = cv.multivariate_johnson(moments=moments, base_correlation=np.eye(2))
        >>> [type(marginal).__name__ for marginal in model.marginals]
        ['JohnsonSU', 'JohnsonSB']
    """
    margins = (marginals is not None) + (moments is not None)
    matrices = (correlation is not None) + (base_correlation is not None)
    if (margins, matrices) != ((1, 1) if data is None else (0, 0)):
        raise CovaryError(
            "Give data= alone; or one of marginals and moments=, with one of correlation and "
            "base_correlation=."
        )
    if data is not None:
        model = fit(data, marginal="johnson", order=0).model
        if not isinstance(model, NORTA):
            raise DataError("data must have at least 2 columns. For one, use fit_marginal.")
        return model if names is None else replace(model, names=names_for(model.names, names, None))
    if hasattr(moments, "columns"):
        raise CovaryError(
            "moments cannot be a table, whose rows and columns could be read either way. Give a "
            "dict of (mean, sd, skewness, kurtosis) by name."
        )
    if moments is not None:
        listed = list(moments.values()) if isinstance(moments, Mapping) else moments
        rows = as_real(listed, "moments")
        if rows.shape[1:] != (4,):
            raise CovaryError(
                "moments needs a mean, sd, skewness and kurtosis for each column; found "
                f"{brief(moments)}."
            )
        curves = [johnson_from_moments(*row) for row in rows]
        keys = list(moments) if isinstance(moments, Mapping) else None
        marginals = dict(zip(keys, curves, strict=True)) if keys else curves
    if not all(isinstance(marginal, Johnson) for marginal in as_marginals(marginals)):
        raise CovaryError(f"marginals must be Johnson curves; found {brief(marginals)}. Use NORTA.")
    if correlation is not None:
        return NORTA(marginals, correlation, measure=measure, repair=repair, names=names)
    found = names_for(marginals, names, base_correlation)
    base = as_matrix(base_correlation, found, "base_correlation")
    model = assemble(
        NORTA, {"marginals": as_marginals(marginals), "base_correlation": base, "names": found}
    )
    model._check()
    return model

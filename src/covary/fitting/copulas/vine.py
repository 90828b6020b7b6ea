"""Choosing a vine's structure and pairs, which pyvinecopulib does (Dißmann and others 2013)."""

import numpy as np

from covary.copulas.vines.foreign import FAMILIES
from covary.copulas.vines.vine import Vine
from covary.engine.run.threads import core_count
from covary.errors import CovaryError
from covary.fitting.copulas.likelihood import Trial
from covary.numerics import Array


def fitted_vine(u: Array, names: tuple[str, ...]) -> Trial:
    """Each pair has the family of least AIC."""
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise CovaryError("Fitting a vine needs pyvinecopulib: pip install pyvinecopulib") from None
    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.BicopFamily, name) for name in ("indep", *FAMILIES)],
        selection_criterion="aic",
        num_threads=core_count(),
    )
    found = pv.Vinecop.from_data(np.asfortranarray(u), controls=controls)
    return Trial(
        Vine.from_pyvinecopulib(found, names=names), found.loglik(), round(found.npars), True
    )

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv

import covary as cv
from tests.copulas.test_families import foreign


@pytest.mark.slow
def test_auto_finds_the_family_and_rotation_with_pyvinecopulibs_estimates():
    data = foreign("gumbel", 2, rotation=270).sample(800, seeds=[1])
    fit, u = cv.fit_copula(data), pv.to_pseudo_obs(data)
    assert (type(fit.model), fit.model.rotation) == (cv.GumbelCopula, 270)
    found = {candidate.family.split(",")[0]: candidate for candidate in reversed(fit.candidates)}
    for name in ("gaussian", "student", "gumbel", "clayton", "frank"):
        controls = pv.FitControlsBicop([getattr(pv.BicopFamily, name)], preselect_families=False)
        theirs = pv.Bicop.from_data(u, controls=controls)
        assert found[f"{name.title()}Copula"].objective == pytest.approx(theirs.aic(), abs=0.01)
    assert "GumbelCopula, rotated 270°" in str(fit)


def test_marginals_gaps_and_names():
    pair = foreign("clayton", 3)
    draw = getattr(pair, "sample", None) or pair.simulate  # its name before pyvinecopulib 1.0
    table = pd.DataFrame(draw(200, seeds=[1]), columns=["a", "b"])
    table.loc[5, "a"] = np.nan
    fit = cv.fit_copula(table, "empirical", marginal={"a": "step", "b": "linear"}, bins=5)
    assert fit.copula == cv.EmpiricalCopula(table.dropna(), 5)
    assert "leaves out: 1." in str(fit)
    x = fit.model.sample_frame(500, seed=1)
    assert set(x["a"]) <= set(table["a"])
    assert not set(x["b"]) & set(table["b"])
    assert [model.copula.bins for model in fit.bootstrap(2, seed=1)] == [5, 5]


def test_a_vine_has_the_likelihood_that_was_fitted():
    data = cv.GaussianCopula(0.5 * np.eye(3) + 0.5).sample(300, seed=1)
    fit = cv.fit_copula(data, "vine")
    assert fit.model.log_prob(pv.to_pseudo_obs(data)).sum() == pytest.approx(fit.log_likelihood)


def test_bad_input():
    data = np.random.default_rng(0).poisson(1, (50, 2))
    with pytest.warns(cv.FitWarning, match="tied"):
        cv.fit_copula(data, cv.GaussianCopula)
    for arguments, message in (((data, "joe"), "family must be"), ((data[:, 0],), "2 columns")):
        with pytest.raises(cv.CovaryError, match=message):
            cv.fit_copula(*arguments)

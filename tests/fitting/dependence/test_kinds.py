"""A kind of dependence that the library does not have: a moving average of order 1."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, signal, stats
from statsmodels.tsa.arima.model import ARIMA

import covary as cv
from covary.fitting import api
from covary.fitting.protocols import Base, Dependence
from covary.fitting.request import gain_of


class MovingAverage(cv.Model):
    marginal: cv.Marginal
    theta: float = cv.parameter()

    _start_rows = 1

    def _start(self, noise):
        return noise[0]

    def _step(self, previous, noise):
        score = (noise + self.theta * previous) / (1 + self.theta**2) ** 0.5
        return noise, self.marginal._from_normal(score)


@dataclass(frozen=True)
class FittedAverage(Base):
    theta: float

    size = 1

    @property
    def rho(self):
        return self.theta / (1 + self.theta**2)

    @property
    def unexplained(self):
        return 1 / (1 + self.theta**2)

    def lags(self, count):
        return np.pad([1, self.rho], (0, count))[:count].reshape(1, count, 1, 1)

    def log_likelihood(self, z, season, since):
        """By the innovations algorithm, which starts afresh after a gap."""
        total, error, variance = 0.0, 0.0, 1.0
        for score, before in zip(z[:, 0].tolist(), since.tolist(), strict=True):
            slope = self.rho / variance if before else 0
            error, variance = score - slope * error, 1 - slope * self.rho
            total += (score**2 - error**2 / variance - np.log(variance)) / 2
        return total

    def model(self, marginals, request):
        return MovingAverage(marginals[0][0], self.theta)

    def estimates(self, errors):
        yield "theta", self.theta, None


class Averaging(Dependence):
    name = "Moving average"

    def propose(self, request):
        def loss(theta):
            return -gain_of(FittedAverage(theta), request, request.own_scores)

        return FittedAverage(optimize.minimize_scalar(loss, bounds=(-1, 1)).x)


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setattr(api, "KINDS", [*api.KINDS, Averaging()])


def exponential(numerator, denominator, variance, count=2000):
    noise = np.random.default_rng(1).normal(size=count + 100)
    scores = signal.lfilter(numerator, denominator, noise)[100:] / variance**0.5
    return stats.expon(scale=3).isf(stats.norm.sf(scores))


@pytest.fixture
def averaged():
    return exponential([1, 0.8], [1], 1.64)


def test_it_is_chosen_for_its_own_data_and_has_their_likelihood(averaged):
    fit = cv.fit(averaged)
    assert isinstance(fit.model, MovingAverage)
    assert isinstance(fit.model.marginal, cv.Exponential)
    theta, law = float(fit.model.theta), stats.expon(scale=fit.model.marginal.scale)
    assert abs(theta - 0.8) < 4 * ((1 - 0.8**2) / len(averaged)) ** 0.5
    z = stats.norm.isf(law.sf(averaged))
    of_scores = ARIMA(z, order=(0, 0, 1), trend="n").loglike([theta, 1 / (1 + theta**2)])
    exact = of_scores - stats.norm.logpdf(z).sum() + law.logpdf(averaged).sum()
    assert fit.log_likelihood == pytest.approx(exact, abs=1e-4)
    assert fit.bic == pytest.approx(2 * np.log(len(averaged)) - 2 * exact, abs=1e-3)


def test_it_is_summarised_with_its_rival(averaged):
    fit = cv.fit(averaged)
    text = " ".join(str(fit).split())
    assert text.startswith("MovingAverage with an Exponential marginal, fitted to 2,000")
    assert f"theta {fit.model.theta:.4f}"[:-1] in text
    assert "Moving average was chosen by BIC over Autoregression (+" in text
    assert fit.candidates[-1].family == "Autoregression"
    assert fit.candidates[-1].bic > fit.bic


def test_it_is_saved_sampled_and_refitted(averaged, tmp_path):
    fit = cv.fit(averaged)
    cv.save(fit.model, tmp_path / "model.json")
    loaded = cv.load(tmp_path / "model.json")
    assert loaded == fit.model
    x = loaded.sample(3, seed=1, replications=20_000)
    theta = float(fit.model.theta)
    expected = 6 / np.pi * np.arcsin(theta / (1 + theta**2) / 2)
    found = stats.spearmanr(x).statistic[0, 1:]
    np.testing.assert_allclose(found, [expected, 0], atol=4 / len(x) ** 0.5)
    assert {type(model) for model in fit.bootstrap(2, seed=1)} == {MovingAverage}


def test_it_loses_on_autoregressive_data():
    fit = cv.fit(exponential([1], [1, -0.6], 1 / 0.64))
    assert (type(fit.model), fit.model.order) == (cv.ARTA, 1)
    assert "Autoregression was chosen by BIC over Moving average (+" in " ".join(fit.notes)


@pytest.mark.parametrize("asked", [{"order": 2}, {"method": "matching"}, {"season": 2}], ids=str)
def test_it_does_not_compete_where_it_or_the_method_cannot_serve(averaged, asked):
    assert isinstance(cv.fit(averaged, **asked).model, cv.ARTA | cv.SeasonalVARTA)

import copy

import numpy as np
import pytest
import torch
from scipy import stats

import covary as cv
from covary.bridges.torch import Module

MODEL = cv.ARTA(cv.JohnsonSU(-0.5, 1.5, 0.2, 1.1), [0.5, 0.1])


@pytest.mark.parametrize("method", ["sample", "transform", "log_prob"])
def test_gradcheck(method):
    module = Module(MODEL)
    x = torch.tensor(np.random.default_rng(1).normal(size=(2, 5)), requires_grad=True)

    def call(x, *parameters):  # gradcheck moves the parameters in place
        if method == "sample":
            return x * module.sample(5, seed=1, replications=2, design="antithetic")
        return getattr(module, method)(x)

    assert torch.autograd.gradcheck(call, (x, *module.parameters()))


def test_an_optimiser_finds_the_maximum_of_the_likelihood():
    x = np.random.default_rng(1).lognormal(0.7, 0.4, 200)
    module = Module(cv.Lognormal(0, 1))
    optimiser = torch.optim.LBFGS(module.parameters(), max_iter=50, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        (value := -module.log_prob(x).mean()).backward()
        return value

    optimiser.step(loss)
    found = module.model.mu, module.model.sigma
    np.testing.assert_allclose(found, [np.log(x).mean(), np.log(x).std()], rtol=1e-3)


@pytest.mark.slow
def test_it_behaves_as_a_module():
    module = Module(MODEL)
    paths = module(5, seed=1, history=[0.3, 2])
    np.testing.assert_allclose(paths.detach(), MODEL.sample(5, seed=1, history=[0.3, 2]))
    paths.sum().backward()
    assert module.free["marginal/xi"].grad.abs() > 0
    other = Module(cv.ARTA(cv.JohnsonSU(0, 1), [0.1, 0]))
    other.load_state_dict(module.state_dict())
    torch.testing.assert_close(copy.deepcopy(other)(5, seed=1), module(5, seed=1))
    assert module.float()(5, seed=1).dtype == torch.float32
    assert module.transform(torch.zeros(5, dtype=torch.float64)).dtype == torch.float64


def test_a_table_is_read_by_its_names():
    model = cv.NORTA({"a": cv.Normal(0, 1), "b": cv.Normal(100, 1)}, [[1, 0.7], [0.7, 1]])
    frame = model.sample_frame(3, seed=1)
    expected = stats.multivariate_normal([0, 100], [[1, 0.7], [0.7, 1]]).logpdf(frame[["a", "b"]])
    for table in (frame, frame[["b", "a"]]):
        np.testing.assert_allclose(Module(model).log_prob(table).detach(), expected, rtol=1e-6)

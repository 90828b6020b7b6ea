"""A queue in each simulator gives the waits of Lindley's recursion."""

import importlib
import sys

import ciw
import numpy as np
import pytest
import salabim
import simpy
from scipy import stats

import covary as cv
from covary.bridges.ciw import Distribution, columns

N = 300
PAIR = cv.NORTA({"gap": cv.Exponential(2), "service": cv.Exponential(1.5)}, [[1, 0.8], [0.8, 1]])
GAPS = cv.ARTA(cv.Exponential(2), [0.6])


def lindley():
    gaps, services = PAIR.sample(N, seed=1).T
    waits = [0.0]
    for gap, service in zip(gaps[1:], services, strict=False):
        waits.append(max(waits[-1] + service - gap, 0))
    return waits


def test_simpy():
    env, waits, (gaps, services) = simpy.Environment(), [], PAIR.stream(seed=1).split()
    server = simpy.Resource(env)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(services())

    def arrivals():
        for _ in range(N):
            yield env.timeout(gaps())
            env.process(customer())

    env.process(arrivals())
    env.run()
    np.testing.assert_allclose(waits, lindley(), atol=1e-9)


def test_salabim():
    env, waits = salabim.Environment(yieldless=False), []
    server, (gaps, services) = salabim.Resource(), PAIR.stream(seed=1).split()

    class Customer(salabim.Component):
        def process(self):
            yield self.request(server)
            waits.append(env.now() - self.creation_time())
            yield self.hold(services)

    salabim.ComponentGenerator(Customer, iat=salabim.External(gaps), number=N)
    env.run()
    np.testing.assert_allclose(waits, lindley(), atol=1e-9)


def network_of(arrivals, services):
    return ciw.create_network(
        arrival_distributions=[arrivals], service_distributions=[services], number_of_servers=[1]
    )


def records(network, seed=None):
    """The gaps and service times of a run."""
    if seed is not None:
        ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(2000)
    found = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    return np.array(
        [np.diff([0] + [r.arrival_date for r in found]), [r.service_time for r in found]]
    )


def test_ciw_follows_its_seed_and_each_use_has_its_own_path():
    network = network_of(own := Distribution(GAPS), own)
    own.sample()
    first, again, later, other = (records(network, seed) for seed in (1, 1, None, 2))
    np.testing.assert_array_equal(first, again)
    for noise in map(GAPS.to_noise, (first[1], later[0], other[0])):
        assert abs(np.corrcoef(GAPS.to_noise(first[0]), noise)[0, 1]) < 4.5 / np.sqrt(2000)
        assert stats.kstest(noise, "norm").pvalue > 1e-4


def test_ciws_columns_stay_together_in_each_run():
    network = network_of(*columns(PAIR))
    first, later = records(network, 1), records(network)
    for run in (first, later):
        noise = PAIR.to_noise(run.T)
        np.testing.assert_allclose(np.cov(noise.T), np.eye(2), atol=4.5 * np.sqrt(2 / 2000))
    assert abs(np.corrcoef(first[0], later[0])[0, 1]) < 4.5 / np.sqrt(2000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Distribution(PAIR), "columns"),
        (lambda: columns(GAPS), "one column"),
        (lambda: Distribution(cv.Inputs(a=GAPS)), "one model"),
        (lambda: columns(PAIR)[0].sample(), "as it is"),
    ],
)
def test_ciws_bad_arguments(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()


@pytest.mark.parametrize("name", ["ciw", "torch"])
def test_a_missing_extra_names_its_install_command(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"covary.bridges.{name}", raising=False)
    with pytest.raises(ImportError, match=f"pip install {name}"):
        importlib.import_module(f"covary.bridges.{name}")

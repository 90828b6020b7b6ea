"""A queue in each simulator gives the waits of Lindley's recursion."""

import copy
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


def tandem(first, second):
    """The second node has no arrivals from outside."""
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Deterministic(1), None],
        service_distributions=[first, second],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )


def by_node(simulation, field):
    found = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    each = [[getattr(own, field) for own in found if own.node == node] for node in (1, 2)]
    return np.array([own[: min(map(len, each))] for own in each]).T


@pytest.mark.parametrize("interlude", ["none", "seed", "copy"])
def test_columns_in_tandem_go_on_through_anything(interlude):
    ciw.seed(1)
    pair = PAIR.scaled(0.1)
    simulation = ciw.Simulation(tandem(*columns(pair)))
    simulation.simulate_until_max_time(20)
    if interlude == "seed":
        ciw.seed(2)
    elif interlude == "copy":
        simulation = copy.deepcopy(simulation)
    simulation.simulate_until_max_time(100)
    found = by_node(simulation, "service_time")
    expected = pair.sample(100, seed=np.random.default_rng(1))
    np.testing.assert_allclose(found, expected[: len(found)], atol=1e-9)
    assert len(found) > 90


def test_one_reneging_distribution_has_a_path_at_each_node():
    """With no servers, each wait is a patience. A shared path would give neighbours 0.9."""
    patience, steady = cv.ARTA(cv.Exponential(), [0.9]), ciw.dists.Deterministic(1)
    network = ciw.create_network(
        arrival_distributions=[steady, steady],
        service_distributions=[steady, steady],
        number_of_servers=[0, 0],
        routing=[[0.0, 0.0], [0.0, 0.0]],
        reneging_time_distributions=[Distribution(patience)] * 2,
    )
    ciw.seed(1)
    (simulation := ciw.Simulation(network)).simulate_until_max_time(1050)
    noise = patience.to_noise(by_node(simulation, "waiting_time")[:1000].T)
    np.testing.assert_allclose(np.cov(noise), np.eye(2), atol=4.5 * np.sqrt(2 / 1000))


def test_ciws_summaries():
    own = Distribution(GAPS)
    found = own.mean, own.variance, own.sd, own.median, own.lower_limit, own.upper_limit
    assert found == pytest.approx((2, 4, 2, 2 * np.log(2), 0, np.inf))
    assert (own + columns(PAIR)[1]).mean == pytest.approx(3.5)
    assert Distribution(cv.Arrivals([0, 1, 5], 10)).mean == pytest.approx(0.5)
    found = Distribution(cv.SeasonalVARTA([cv.Normal(1), cv.Normal(5)], [[0.5], [0.5]]))
    assert (found.mean, found.variance, found.median) == pytest.approx((3, 5, 3))
    assert columns(cv.KernelDensity([[1, 2], [3, 1], [5, 9]]))[1].mean == pytest.approx(4, abs=0.02)

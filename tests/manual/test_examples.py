"""Every example runs as a user would run it, and gives what it claims."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])


def numbers(text, start):
    """Those on each line that begins so."""
    lines = [line for line in text.splitlines() if re.match(start, line)]
    return np.array([list(map(float, NUMBER.findall(line))) for line in lines])


def agents(names, text):
    """The model's share is the log's, with each number of agents."""
    _, on_log, model, *_ = numbers(text, r" +\d+ ").T
    np.testing.assert_allclose(model, on_log, atol=2.5)
    assert on_log[0] < 90 < on_log[-1]


def calibrate(names, text):
    """It finds the gaps that gave the observed wait."""
    assert numbers(text, "Step 150")[0, [2, 4]] == pytest.approx([2, 0.25], abs=0.03)


def demo(names, text):
    for name in ("Mean", "Standard deviation", "Lag-1 autocorrelation"):
        low, high = np.quantile(names["statistics"](names["paths"])[name], [0.025, 0.975])
        assert low < names["statistics"](names["sunspots"])[name] < high


def inventory(names, text):
    """On independent days the past says nothing, and a policy that believes so pays for it."""
    [right], [naive] = numbers(text, "Dependent"), numbers(text, "Independent")
    assert abs(naive[0]) < 0.1 < 0.6 < right[0]
    assert np.all(naive[1:] > 1.3 * right[1:])


def many_series(names, text):
    """One standard error of a coverage is 1 point."""
    with_it, without = numbers(text, "optax|torch").T
    np.testing.assert_allclose(with_it, [90, 90], atol=3)
    assert np.all(without < 70)


def queue_table(names, text):
    """The waits of long runs in NumPy, which for TES are also those of Livny and others."""
    for name, expected in (("TES", [0.68, 1, 1.79, 202]), ("ARTA", [0.66, 1, 1.32, 6.1])):
        means, errors = np.array(names["waits"][name]).T
        np.testing.assert_array_less(np.abs(means - expected), 4 * errors + 0.01 * means)


def table7(names, text):
    """A model without dependence is the furthest from the data's pairs."""
    distances = [report.statistic("KS2(1)").data for report in names["reports"]]
    assert distances[1] > 2 * max(distances[0], distances[2])


def tail_dependence(names, text):
    normal, gumbel = numbers(text, r"\w+Copula")
    both = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).cdf([-2.326, -2.326])
    assert [normal[0], gumbel[0]] == pytest.approx([0.7, 0.7], abs=0.004)
    assert normal[2] == pytest.approx(1e4 * both, abs=2)
    assert gumbel[2] > 2 * normal[2]


def terminal(names, text):
    expected = np.hstack([names["LAG_0"], names["LAG_1"]])
    np.testing.assert_allclose(names["found"], expected, atol=0.04)
    assert numbers(text, "Coupled|Independent")[:, 1] == pytest.approx(50 * (2 + 8), abs=4)


def train_forecaster(names, text):
    assert numbers(text, "  the network") < numbers(text, "  last year")
    [trained], [true] = numbers(text, "Trained"), numbers(text, "True")
    np.testing.assert_allclose(trained, true, rtol=0.05)


def waiting(names, text):
    _, in_simpy, in_jax, means, _, _ = numbers(text, r" *-?0\.\d\d ").T
    np.testing.assert_allclose(in_simpy, in_jax, atol=0.0011)
    np.testing.assert_allclose(means, [0.66, 1, 1.32, 6.1], rtol=0.03)


def weather_scenarios(names, text):
    """That week was between the two in its weather, and had 28,930 rentals."""
    [mild], [cold] = numbers(text, "Mild"), numbers(text, "Cold")
    assert cold[1] < 28_930 < mild[1]
    assert cold[2] < 0.8 * mild[2]


def wind_scenarios(names, text):
    """Sites that share their weather are calm together more often than independent ones."""
    [[_, record, independent]] = numbers(text, "The record")
    assert record > 2 * independent
    assert names["scenarios"][:, 0].std() < names["scenarios"][:, -1].std()


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(example, capsys):
    """Each has a function of its name here, which checks its variables and what it printed."""
    check = globals()[example.stem]
    check(runpy.run_path(str(example), run_name="__main__"), capsys.readouterr().out)

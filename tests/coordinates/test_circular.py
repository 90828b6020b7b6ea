"""Columns that wrap around."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import covary as cv

NOISE = np.random.default_rng(1).standard_normal((3, 4000))
SLOW = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], NOISE)
WALK = np.cumsum(12.5 * NOISE[0]) % 360
#: The direction of a wind that blows mostly from one side, and goes round when it is light.
WIND = np.degrees(np.arctan2(SLOW[0] + 0.8, SLOW[1])) % 360


def turns(x, period=360):
    return (np.diff(x) + period / 2) % period - period / 2


@pytest.fixture(scope="module")
def walk():
    return cv.fit(WALK, circular=360).model


@pytest.mark.parametrize(
    ("x", "period"),
    [
        (WALK, 360),
        (WIND, 360),
        (np.ceil(WIND / 10) * 10, 360),
        (40 * SLOW[0] % 360, 360),
        (np.radians(WIND) - np.pi, 2 * np.pi),
        (np.cumsum(1 + 0.3 * NOISE[0]) % 24, 24),
    ],
    ids=["walk", "wind", "tens to 360", "about north", "radians", "a drifting hour"],
)
def test_an_angle_keeps_its_turns_and_its_directions(x, period):
    paths = cv.fit(x, circular=period).model.sample(len(x), seed=1, replications=40)
    ours, theirs = turns(paths, period), turns(x, period)
    assert np.abs(ours).mean() == pytest.approx(np.abs(theirs).mean(), rel=0.05)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.05 * np.abs(theirs).mean())
    # What a fit tolerates in a cdf, and the error of about 2,400 independent values.
    assert stats.ks_2samp(x, paths.ravel()).statistic < 0.044 + 1.36 / np.sqrt(2400)
    low = -np.pi if x.min() < 0 else 0
    assert low <= paths.min() <= paths.max() <= low + period
    assert set(np.unique(paths)) == set(x) or len(set(x)) > 36


def test_the_first_step_has_the_directions_of_the_data():
    first = cv.fit(WIND, circular=360).model.sample(1, seed=1, replications=20_000)
    assert stats.ks_2samp(WIND, first.ravel()).statistic < 0.02


def test_a_history_is_continued_across_north(walk):
    history = [[350.0, 358.0], [170.0, 180.0]] * 1000
    following = walk.sample(1, seed=1, replications=2000, history=history)[:, 0]
    moves = (following - np.array(history)[:, -1] + 180) % 360 - 180
    assert np.abs(moves).mean() == pytest.approx(10, rel=0.2)
    assert 0.3 < np.mean(following[::2] < 90) < 0.55


def test_its_values_do_not_depend_on_how_they_are_asked_for(walk, tmp_path):
    whole = walk.sample(40_000, seed=1, replications=2)
    chunks = np.hstack(list(walk.chunks(40_000, seed=1, size=7001, replications=2)))
    cv.save(walk, tmp_path / "model.json")
    stream = pickle.loads(pickle.dumps(cv.load(tmp_path / "model.json").stream(seed=1)))
    traced = jax.jit(lambda model: model.sample(50, seed=1, replications=2))(walk)
    for found, expected, error in (
        (chunks, whole, 1e-8),
        (np.array(stream.sample(40_000)), whole[0], 1e-8),
        (np.asarray(traced), whole[:, :50], 0.01),
    ):
        np.testing.assert_allclose((found - expected + 180) % 360, 180, rtol=0, atol=error)
    with pytest.raises(cv.CovaryError, match="no inverse"):
        walk.log_prob(WALK)


def test_check_compares_the_turns(walk):
    found = cv.check(walk, WALK, replications=99).statistic("Mean turn")
    assert found.data == pytest.approx(np.abs(turns(WALK)).mean())
    assert found.low < found.data < found.high


def test_two_sites_keep_their_directions_together():
    table = pd.DataFrame({"a": WALK, "b": (WALK + 20 + 15 * SLOW[1]) % 360})
    x = cv.fit(table, circular={"a": 360, "b": 360}).model.sample(4000, seed=1, replications=20)
    apart = turns(x)
    assert (apart.mean(), apart.std()) == pytest.approx(
        (20 + 15 * SLOW[1].mean(), 15 * SLOW[1].std()), abs=1.5
    )


def test_an_angle_that_stays_on_one_side_keeps_its_link_to_a_speed():
    table = pd.DataFrame({"speed": np.exp((SLOW[0] + SLOW[1]) / 4), "from": 40 * SLOW[0] % 360})
    x = cv.fit(table, circular={"from": 360}).model.sample(4000, seed=1, replications=20)
    found, expected = (
        stats.spearmanr(own[:, 0], (own[:, 1] + 180) % 360)[0]
        for own in (x.reshape(-1, 2), table.to_numpy())
    )
    assert found == pytest.approx(expected, abs=0.05)


def test_a_link_that_is_lost_is_reported():
    table = {"speed": np.exp(np.cos(np.radians(WALK)) + NOISE[1]), "from": WALK}
    with pytest.warns(cv.FitWarning, match="goes with column 'speed'"):
        cv.fit(table, circular={"from": 360}, marginal="empirical")


def test_gaps_and_runs_make_no_turns():
    runs = (WALK.reshape(40, 100) + 97 * np.arange(40)[:, None]) % 360
    runs[:, 50] = np.nan
    fit = cv.fit(runs, runs=True, circular=360)
    assert fit.missing == 40
    assert np.abs(turns(fit.model.sample(40_000, seed=1))).mean() == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WALK, {"circular": 0}, "above 0"),
        (WALK, {"circular": True}, "period"),
        (WALK, {"circular": 24}, "lies from 0 to 24"),
        (WALK, {"circular": 360, "bounds": (-5, 400)}, "no bounds"),
        ({"a": WALK, "b": WIND}, {"circular": 360}, "{'b': 360}"),
        ({"a": WALK, "b": WIND}, {"circular": {"c": 360}}, "no column 'c'"),
    ],
)
def test_bad_periods(data, options, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.fit(data, **options)


def test_a_code_among_angles_is_refused_and_named_as_one():
    with (
        pytest.warns(cv.FitWarning, match=r"missing=\[999\]"),
        pytest.raises(cv.CovaryError, match="holds 999"),
    ):
        cv.fit(np.append(WALK, 999), circular=360)


def test_check_takes_0_and_360_for_one_direction():
    x = np.round(40 * SLOW[0] % 360, -1)
    found = cv.check(cv.fit(x, circular=360), x, replications=99).statistic("99% quantile")
    assert (x.min(), x.max(), found.data) == (0, 360, 350)

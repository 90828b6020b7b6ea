"""Outcomes, against loops written from their definitions; and the verdicts that rest on them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import covary as cv

SHORT = cv.ARTA(cv.Gamma(2), [0.5])
X = SHORT.sample(1000, seed=3)
NAMES = ["queue", "shortfall", "totals", "burst", "high spell", "low spell", "rise", "fall"]


def quick(model, data, **options):
    return cv.check(model, data, replications=99, **options)


def backlogs(changes):
    level = 0
    for change in changes:
        yield (level := max(level + change, 0))


def ages(inside):
    age = 0
    for own in inside:
        if age := (age + 1) * own:
            yield age


def by_definition(*runs):
    whole = np.concatenate(runs)
    seen = whole[~np.isnan(whole)]
    centred = [run[~np.isnan(run)] - seen.mean() for run in runs]
    slack, (low, high) = np.abs(seen - seen.mean()).mean() / 4, np.quantile(seen, [0.1, 0.9])
    block, moves = len(seen) // 50, np.concatenate([np.diff(run) for run in runs])
    tens = [run[t : t + 10].sum() for run in centred for t in range(len(run) - 9)]
    part = len(tens) // 20
    return [
        np.mean([level for run in centred for level in backlogs(run - slack)]),
        np.mean([level for run in centred for level in backlogs(-run - slack)]),
        np.std([seen[t : t + block].sum() for t in range(0, len(seen) - block + 1, block)]),
        np.mean([max(tens[i * part : (i + 1) * part]) for i in range(20)]),
        np.mean([age for run in runs for age in ages(run > high)]),
        np.mean([age for run in runs for age in ages(run <= low)]),
        np.nanquantile(moves, 0.99),
        -np.nanquantile(moves, 0.01),
    ]


@pytest.mark.parametrize("cuts", [[], [300, 650]])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_outcomes_follow_their_definitions(cuts, gaps):
    runs = np.split(np.where(np.random.default_rng(1).random(1000) < gaps, np.nan, X), cuts)
    found = quick(SHORT, runs if cuts else runs[0], runs=bool(cuts)).outcomes
    assert found.index.tolist() == NAMES
    np.testing.assert_allclose(found["data"], by_definition(*runs), rtol=1e-9)
    np.testing.assert_allclose(found["ratio"], found["median"] / found["data"])


def test_the_models_outcomes_are_those_of_its_law():
    found = quick(cv.ARTA(cv.Normal(3, 2), [0.6]), np.tile(X, 10)).outcomes["median"]
    lags = np.arange(1, 200)
    totals = 2 * np.sqrt(200 + 2 * (200 - lags) @ 0.6**lags) * np.sqrt(49 / 50)
    assert found["totals"] == pytest.approx(totals, rel=4.5 * 1.25 / np.sqrt(2 * 49 * 99))
    rise = stats.norm(0, 2 * np.sqrt(2 * 0.4)).ppf(0.99)
    np.testing.assert_allclose(found[["rise", "fall"]], rise, rtol=0.01)


def test_several_columns_have_those_of_their_sum_and_of_joint_extremes():
    truth = cv.NORTA({"a": cv.Normal(5, 1), "b": cv.Normal(0, 30)}, [[1, 0.7], [0.7, 1]])
    table = pd.DataFrame(truth.sample(4000, seed=1), columns=truth.names)
    report = quick(cv.VARTA(dict(zip("ab", truth.marginals, strict=True)), [np.eye(2)]), table)
    found = report.outcomes
    total = stats.zscore(table.to_numpy()).sum(axis=1)
    own = found[found["column"] == "standardised sum"]
    np.testing.assert_allclose(own["data"], by_definition(total), rtol=1e-9)
    assert own.loc["rise", "ratio"] == pytest.approx(1.7**-0.5, rel=0.1)
    high = table > table.quantile(0.9)
    assert found.loc["joint high", "data"] == pytest.approx(high["a"][high["b"]].mean())
    assert found.loc["joint high", "median"] == pytest.approx(0.1, abs=0.01)
    assert found.loc["joint low", "rejects"]
    assert "together" in report.verdict


SLOW = cv.ARTA.from_hurst(cv.Gamma(2), 0.85)
RECORD = SLOW.sample(8000, seed=1)


@pytest.fixture(scope="module")
def forgetful():
    return quick(cv.ARTA(SLOW.marginal, SLOW.correlation([1, 2])), RECORD)


def test_a_model_that_forgets_is_rejected_in_words_with_a_remedy(forgetful):
    queue, text = forgetful.outcomes.loc["queue"], " ".join(str(forgetful).split())
    assert queue["ratio"] < 0.5
    assert queue["rejects"]
    assert not queue["on_target"]
    assert not forgetful.passed
    assert 0 <= text.lower().index("a queue fed by this model waits") < text.index("Outcome")
    assert "long_memory=True" in forgetful.verdict
    page = forgetful.to_html()
    assert page.index("fed by this model") < page.index("Skewness")


def test_the_plots_show_the_ratios_and_the_variances(forgetful):
    left, right = Figure().subplots(1, 2)
    assert cv.plot_outcomes(forgetful, left) is left
    shown = np.concatenate([line.get_xdata() for line in left.lines])
    assert all(np.isclose(shown, ratio).any() for ratio in forgetful.outcomes["ratio"])
    spans, variances = cv.plot_variance_time(forgetful, right).lines[1].get_data()
    totals = np.convolve(RECORD - RECORD.mean(), np.ones(16), "valid")[::8]
    assert variances[list(spans).index(16)] == pytest.approx(np.mean(totals**2) / 16 / RECORD.var())


@pytest.mark.slow
def test_a_long_record_passes_with_a_remark_if_its_differences_change_nothing():
    noise = np.random.default_rng(1).normal(size=60_000)
    x = signal.lfilter([np.sqrt(1 - 0.43**2)], [1, -0.43], noise)
    report = quick(cv.ARTA(cv.Normal(), [0.4]), x)
    assert report.passed
    assert report.p_value <= 0.05
    assert any(own.name.endswith("at lag 1") for own in report.differences)
    assert "with a remark" in report.verdict
    assert not quick(cv.ARTA(cv.Normal(), [0.25]), x).passed


def test_a_wrong_mean_fails_though_the_outcomes_are_taken_about_it():
    report = quick(
        cv.ARTA(cv.Normal(0.3, 1), [0.4]), cv.ARTA(cv.Normal(), [0.4]).sample(8000, seed=1)
    )
    assert report.statistic("Mean").rejects
    assert "marginal" in report.verdict


@pytest.mark.slow
def test_a_miss_that_comes_from_the_marginals_tail_is_blamed_on_it():
    rain = cv.read_table(cv.example_path("seattle_weather.csv"))["precipitation"]
    report = cv.check(cv.fit(rain, season="month"), rain)
    assert report.outcomes.loc["rise", "rejects"]
    assert "marginal='empirical'" in report.verdict
    assert cv.check(cv.fit(rain, season="month", marginal="empirical"), rain).passed


def test_a_season_that_the_model_lacks_comes_first_in_the_advice():
    steps = pd.date_range("2020", periods=48 * 30, freq="30min")
    noise = np.random.default_rng(1).normal(size=len(steps))
    load = pd.Series(np.sin(np.arange(len(steps)) * np.pi / 24) + noise / 3, steps)
    assert "Pass season=48" in quick(cv.ARTA(cv.Normal(0, 0.8), [0.8]), load).verdict


def test_a_learned_base_is_advised_for_a_form_that_a_normal_one_lacks():
    x = RECORD.copy()
    x[:-1:2], x[1::2] = np.sort(x.reshape(-1, 2), axis=1).T  # in each pair it rises
    report = quick(SLOW, x)
    assert not report.passed
    assert "dependence='best'" in report.verdict
    assert "pass simulate=" in report.verdict
    verdict = quick(SLOW, x, simulate=lambda path: 100 + path[0]).verdict
    assert "Your own outcome is on target." in verdict
    assert "pass simulate=" not in verdict


def test_a_rejection_names_a_users_outcome_that_is_off_target_by_chance():
    def spill(path):
        return np.maximum(path - X.max() + 0.01, 0).sum()

    report = quick(SHORT, np.sort(X), simulate=spill)
    assert not report.passed
    assert not report.outcomes.loc["spill", "rejects"]
    assert "perhaps by chance: your outcome 'spill'" in report.verdict


def test_a_result_that_is_often_zero_is_off_target_beyond_a_factor_of_two():
    def spill(path):
        return np.maximum(path - X.max() + 0.01, 0).sum()

    found = quick(SHORT, X, simulate=spill).outcomes.loc["spill"]
    assert found["low"] == 0 < found["data"] < found["high"]
    assert not 0.5 < found["ratio"] < 2
    assert not found["on_target"]


def test_a_short_record_has_one_burst():
    x = X[:20]
    largest = np.convolve(x - x.mean(), np.ones(10), "valid").max()
    assert quick(SHORT, x).outcomes.loc["burst", "data"] == pytest.approx(largest)


def test_independent_rows_are_not_failed_for_their_order():
    report = quick(SHORT.marginal, np.sort(stats.gamma(2).rvs(1000, random_state=1)))
    assert report.passed
    assert not report.outcomes.loc["queue", "on_target"]
    assert "use a process" in report.verdict


def test_simulate_sees_paths_with_the_datas_gaps_and_comes_first():
    x, seen = np.where(np.arange(1000) % 7 == 3, np.nan, X), []

    def simulate(path):
        seen.append(path.copy())
        found = {"queue": np.nanmax(path), "mean": np.nanmean(path)}
        path[:] = 0  # which harms nothing
        return found

    found = quick(SHORT, x, simulate=simulate).outcomes
    assert found.index.tolist() == ["queue (simulate)", "mean", *NAMES]
    assert all(type(path) is np.ndarray and (np.isnan(path) == np.isnan(x)).all() for path in seen)
    means = np.nanmean(seen, axis=1)
    assert found.loc["mean", ["data", "median"]].tolist() == [means[0], np.median(means[1:])]
    np.testing.assert_allclose(found["data"][2:], by_definition(x), rtol=1e-9)


def test_a_users_outcome_can_fail_a_model():
    def at_noon(path):
        return path[12::200].mean()

    x = X + 3 * (np.arange(1000) % 200 == 12)
    assert quick(SHORT, x).passed
    report = cv.check(SHORT, x, simulate=at_noon)
    assert report.outcomes.loc["at_noon", "rejects"]
    assert "your outcome 'at_noon'" in report.verdict


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (3, "must be a function"),
        (lambda x: x, "a number, or a dict"),
        (lambda x: None, "a number, or a dict"),
        (lambda x: np.nan, "finite numbers; found nan on the data"),
        (lambda x: {}, "at least one"),
        (lambda x: {x[0]: 1}, "same names.*replication 0"),
    ],
)
def test_a_bad_simulation_is_refused(simulate, message):
    with pytest.raises(cv.CovaryError, match=message):
        quick(SHORT, X, simulate=simulate)


def test_a_simulations_own_error_says_where_it_arose():
    with pytest.raises(ZeroDivisionError, match="simulate on replication 0"):
        quick(SHORT, X, simulate=lambda x: 1 / int(x[0] == X[0]))

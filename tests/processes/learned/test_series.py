import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covary as cv
from covary.engine.dates.timing import calendar_after
from covary.engine.parameters.fields import replace
from covary.processes.learned.warp import Warp
from tests.processes.learned.reference import HEAT, SHIFT, normal_scores, small

DAYS = pd.date_range("2030-01-01", periods=200)
PLAIN = small(cv.Normal())
DRIVEN = small(cv.Normal(), terms=(HEAT, SHIFT), calendar=calendar_after(DAYS[:100]))
PAIR = small(cv.Normal(), cv.Normal(), terms=(HEAT,), ties=[-9e6, -0.5, -1.1])
RANDOM = np.random.default_rng(0)
WEATHER = pd.DataFrame(
    {"shift": RANDOM.choice(list("abc"), 200), "heat": RANDOM.uniform(-0.1, 3.1, 200)}, DAYS
)
NEXT = WEATHER[100:140]


def draw(model=DRIVEN, n=40, **options):
    return model.sample(n, seed=1, **{"replications": 40} | options)


def test_the_values_follow_the_definition():
    noise, heat = np.random.default_rng(1).standard_normal((800, 2)), np.resize(WEATHER.heat, 800)
    terms = np.c_[np.minimum(heat, 1), np.maximum(heat - 1, 0) / 2]
    expected = normal_scores(PAIR, noise[:, None], PAIR.bank[:1], terms)[:, 0]
    found = PAIR.transform(noise, covariates=heat)
    np.testing.assert_allclose(found[600:], expected[600:], atol=2e-5)  # the starts are forgotten
    assert (expected[600:] < -0.6).mean() > 0.1  # in the tie


def test_a_warp_has_the_probability_of_an_interval_and_the_density_of_a_point():
    slopes = np.exp(np.random.default_rng(2).standard_normal((1, 9, 1))).repeat(6, axis=2)
    law, low = (
        Warp(np.ones((1, 6)), np.full((1, 6), 0.5), slopes),
        np.array([[-7, -3.2, -1, 0.3, 2.9, 5]]),
    )
    with cv.numerics.on_host():
        np.testing.assert_allclose(law.inverse(law(low))[0], low, atol=1e-12)
        for width in (1e-7, 0.01, 1):
            ends = law(low), law(low + width)
            mass = np.where(
                low < 0,
                *(
                    s * (f(low + width) - f(low))
                    for s, f in ((1, stats.norm.cdf), (-1, stats.norm.sf))
                ),
            )
            expected = np.log(mass / (ends[1] - ends[0]))
            np.testing.assert_allclose(law.log_density(*ends), expected, atol=3e-4)


@pytest.mark.parametrize("marginals", [[cv.Lognormal(0, 0.5)], [cv.Normal(1, 2), cv.Exponential()]])
def test_log_prob_is_the_density_of_the_noise_over_the_jacobian(marginals):
    model = small(*marginals, terms=(HEAT,))
    noise, heat = np.random.default_rng(3).standard_normal(model.noise_shape(6)), np.arange(6) / 2
    steps = 1e-7 * np.eye(noise.size).reshape(-1, *noise.shape)
    x, *moved = model.transform(np.stack([noise, *(noise + steps)]), covariates=heat)
    jacobian = (np.array(moved) - x).reshape(noise.size, -1) / 1e-7
    expected = stats.norm.logpdf(noise).sum() - np.linalg.slogdet(jacobian)[1]
    assert model.log_prob(x, covariates=heat) == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(model.to_noise(x, covariates=heat), noise, atol=1e-7)
    traced = jax.jit(lambda x: model.log_prob(x, covariates=heat))(x)
    assert traced == pytest.approx(expected, abs=2e-3)


def test_counts_have_probabilities_that_sum_to_one_and_noise_that_gives_them_back():
    model = small(cv.Binomial(3, 0.4), ties=[-9e6, -0.7, -1.2])
    paths = np.indices((4, 4, 4)).reshape(3, -1).T
    assert np.exp(model.log_prob(paths)).sum() == pytest.approx(1, abs=1e-9)
    assert model.log_prob([1, 0.5, 2]) == -np.inf
    x = draw(model, replications=40)[:3]
    np.testing.assert_array_equal(model.transform(model.to_noise(x)), x)


def test_a_closed_step_is_at_rest_and_leaves_the_memory_alone():
    model = small(cv.Exponential(), closed=np.reshape([0, 0, 1, 1, 0], (1, 5, 1)))
    noise, closed = np.random.default_rng(4).standard_normal(20), np.isin(np.arange(20) % 5, (2, 3))
    x = model.transform(noise)
    assert np.array_equal(x == 0, closed)
    np.testing.assert_array_equal(model.transform(noise + closed), x)
    np.testing.assert_allclose(model.to_noise(x), noise * ~closed, atol=1e-8)
    assert np.isfinite(model.log_prob(x))
    assert model.log_prob(x + closed) == model.log_prob(x)


def test_every_column_starts_in_its_long_run_law_under_the_covariates_given():
    first = PAIR.network.first.copy()
    first[:, 0, 0], first[:, 1, -1] = 0.8, 0.8  # persistent, and wilder in the heat
    model = replace(
        PAIR, network=replace(PAIR.network, first=first), noise_correlation=[[[1, 0.9], [0.9, 1]]]
    )
    model = replace(model, bank=np.tile(model.bank, (8, 1, 1)))  # as many as a fit keeps
    x = draw(model, 105, replications=8000, covariates=np.full(105, 3.0))
    np.testing.assert_allclose(x[:, :3].std(axis=0), x[:, 100:103].std(axis=0), rtol=0.08)


def test_a_history_gives_the_law_of_the_next_step():
    history = draw(PLAIN, 400)[0]
    following = PLAIN.sample(40, seed=2, replications=1000, history=history, start=400)[:, 0]
    whole = np.c_[np.tile(history, (200, 1)), following[:200]]
    assert stats.kstest(PLAIN.to_noise(whole)[:, -1], "norm").pvalue > 0.001
    higher = PLAIN.sample(
        40, seed=2, replications=1000, history=np.append(history[:-1], 3), start=400
    )
    assert higher[:, 0].mean() > following.mean() + 0.3


def test_a_history_may_have_gaps_but_not_end_in_one():
    history = draw(PLAIN, 400)[0]
    gappy = np.where(np.arange(400) == 20, np.nan, history)
    np.testing.assert_allclose(draw(PLAIN, history=gappy), draw(PLAIN, history=history), atol=1e-3)
    with pytest.raises(cv.DataError, match="ends in nan"):
        draw(PLAIN, history=gappy[:21])


@pytest.mark.slow
def test_gradients_are_the_slopes_of_the_samples():
    params, build = cv.unconstrained(PAIR)
    noise, heat = np.random.default_rng(5).standard_normal((12, 2)), np.arange(12) / 4

    def total(params, heat):
        return (build(params).transform(noise, covariates=heat) ** 2).sum()

    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(total, (0, 1)))(params, heat + 0.1)
        leaves, structure = jax.tree.flatten((params, heat + 0.1))
        steps = [1e-8 * np.random.default_rng(6).standard_normal(np.shape(x)) for x in leaves]
        up, down = (
            total(*structure.unflatten([x + s * d for x, d in zip(leaves, steps, strict=True)]))
            for s in (1, -1)
        )
        expected = sum(np.sum(g * d) for g, d in zip(jax.tree.leaves(gradient), steps, strict=True))
        assert float(up - down) / 2 == pytest.approx(float(expected), rel=1e-4)


def test_covariates_go_by_name_and_by_date_in_every_call():
    expected = draw(covariates=NEXT)
    tables = WEATHER, WEATHER[::-1], NEXT.reset_index(drop=True), NEXT[["heat", "shift"]].to_numpy()
    tables += (WEATHER.assign(date=DAYS.strftime("%Y-%m-%d")).reset_index(drop=True),)
    for table in (*tables, dict(NEXT), NEXT.assign(other=1), NEXT.astype({"shift": "category"})):
        np.testing.assert_array_equal(draw(covariates=table), expected)
    options = {"seed": 1, "covariates": WEATHER}
    chunks = DRIVEN.chunks(40, size=7, replications=40, **options)
    np.testing.assert_allclose(np.hstack(list(chunks)), expected, atol=1e-12)
    study = cv.replicate(lambda x: x, DRIVEN, 40, replications=40, **options)
    np.testing.assert_allclose(study.values, expected, atol=1e-12)
    stream = DRIVEN.stream(replication=3, **options)
    np.testing.assert_allclose(stream.sample(100)[:40], expected[3], atol=1e-12)
    with pytest.raises(cv.CovaryError, match="used all 100 rows"):
        stream()
    frame = DRIVEN.sample_frame(40, replications=40, **options)
    np.testing.assert_allclose(
        DRIVEN.log_prob(frame[frame.replication < 2], covariates=WEATHER),
        DRIVEN.log_prob(expected[:2], covariates=NEXT.reset_index(drop=True)),
    )
    both = draw(cv.Inputs(load=DRIVEN, other=cv.Normal()), covariates=WEATHER)
    np.testing.assert_array_equal(both["load"], draw(covariates=NEXT, source="load"))


def test_each_replication_may_have_covariates_of_its_own():
    heat = draw(cv.Uniform(0, 3), replications=300)
    found = draw(PAIR, replications=300, covariates=heat)
    for i in (0, 299):
        alone = draw(PAIR, replications=range(i, i + 1), covariates=heat[i : i + 1])
        np.testing.assert_allclose(found[i], alone[0], atol=1e-12)
    frame = cv.Uniform(0, 3).sample_frame(40, seed=1, replications=300)
    np.testing.assert_array_equal(draw(PAIR, replications=300, covariates=frame), found)
    mesh = jax.make_mesh((4,), ("replications",))
    np.testing.assert_allclose(
        draw(PAIR, replications=300, covariates=heat, mesh=mesh), found, atol=1e-9
    )
    each = [PAIR.log_prob(found[i], covariates=heat[i : i + 1]) for i in range(3)]
    np.testing.assert_allclose(PAIR.log_prob(found[:3], covariates={"heat": heat[:3]}), each)


def test_a_date_that_a_history_lacks_is_a_gap():
    history = pd.Series(draw(n=100, start=DAYS[0], covariates=WEATHER)[0], DAYS[:100])
    absent, missing = history.drop(DAYS[97]), history.mask(history.index == DAYS[97])
    found = (draw(history=own, covariates=WEATHER.drop(DAYS[97])) for own in (absent, missing))
    np.testing.assert_array_equal(*found)


def test_a_history_takes_its_covariates_from_the_same_table():
    history = pd.Series(draw(n=100, start=DAYS[0], covariates=WEATHER)[0], DAYS[:100])
    dated = draw(history=history, covariates=WEATHER)
    plain = draw(history=history.to_numpy(), covariates=WEATHER[:140].reset_index(drop=True))
    np.testing.assert_array_equal(plain, dated)
    with_columns = WEATHER[:100].assign(value=history)
    np.testing.assert_array_equal(draw(history=with_columns, covariates=NEXT), dated)
    with pytest.warns(cv.FitWarning, match="far beyond the values"):
        draw(history=1000 * history, covariates=WEATHER)
    with pytest.warns(cv.FitWarning, match="rows for 0 of the 100 steps"):
        assert not np.allclose(draw(history=history, covariates=NEXT), dated)


@pytest.mark.parametrize(
    ("covariates", "complaint"),
    [
        (None, r"needs covariates="),
        (NEXT[["heat"]], r"must have the columns \['heat', 'shift'\]"),
        (NEXT[:30], "no row for 2030-05-11"),
        (NEXT.shift(1, "D"), "no row for 2030-04-11.*pass start="),
        (NEXT.shift(12, "h"), "no row for 2030-04-11"),
        (pd.concat([NEXT, NEXT]), "several rows for 2030-04-11"),
        (NEXT[:30].reset_index(drop=True), "has 30 rows, and needs one for each step: 40"),
        (NEXT.assign(heat=np.nan), "'heat' is missing or infinite in row 1"),
        (NEXT.assign(heat="hot"), "'heat' must be numbers"),
        (NEXT.assign(shift="d"), "holds 'd'"),
        ({"heat": np.ones((3, 40)), "shift": ["a"] * 40}, "3 replications, and the call has 40"),
        (3.0, "must be a table or an array"),
    ],
)
def test_unusable_covariates_are_refused(covariates, complaint):
    with pytest.raises(cv.DataError, match=complaint):
        draw(covariates=covariates)


def test_covariates_far_from_those_fitted_are_warned_of_and_other_models_take_none():
    with pytest.warns(cv.FitWarning, match="'heat' reaches 3.2, well outside the fitted 0 to 3"):
        draw(covariates=NEXT.assign(heat=3.2))
    for model in (PLAIN, cv.Normal(), cv.Inputs(x=cv.Normal())):
        with pytest.raises(cv.CovaryError, match="takes no covariates"):
            draw(model, covariates=NEXT)


def test_a_file_keeps_the_covariates_and_the_dates_and_a_damaged_one_is_refused(tmp_path):
    cv.save(DRIVEN, path := tmp_path / "model.json")
    assert cv.load(path) == DRIVEN
    document = json.loads(path.read_text())
    del document["model"]["terms"][1]
    path.write_text(json.dumps(document))
    with pytest.raises(cv.CovaryError, match="must fit its columns, cycles and covariates"):
        cv.load(path)


def test_wild_weights_cannot_make_a_path_grow():
    model = replace(
        PLAIN, network=replace(PLAIN.network, first=PLAIN.network.first * [[[50], [0], [1], [1]]])
    )
    x = draw(model, 2000)
    assert abs(x[:, 1000:]).max() < 1.1 * abs(x[:, :1000]).max() < 1e3

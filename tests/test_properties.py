"""Properties that hold for any input, tried on seeded random ones."""

import json
import os
import random
import warnings

import numpy as np
import pytest
from scipy import special

import covary as cv
from tests.references import DATA
from tests.release.pin import HERE

FUZZED = int(os.environ.get("COVARY_FUZZED", "500"))  # tables; and four times as many model files
FAMILIES = [cv.Weibull, cv.Gamma, cv.Lognormal, cv.JohnsonSU, cv.JohnsonSB, cv.Normal, cv.GAndH]


def members(family, count):
    """With each free parameter moved at random."""
    first = {cv.GAndH: (0, 1, 0.2, 0.05)}.get(family, (1, 1.5))
    (params, build), rng = cv.unconstrained(family(*first)), np.random.default_rng(0)
    return [
        build({name: x + 0.4 * rng.normal() for name, x in params.items()}) for _ in range(count)
    ]


def each_family():
    cases = [pytest.param(f, marks=pytest.mark.xdist_group(f.__name__)) for f in FAMILIES]
    return pytest.mark.parametrize("family", cases)


@each_family()
def test_quantile_and_cdf_invert_each_other(family):
    u = special.ndtr(np.linspace(-4, 4, 8))
    for marginal in members(family, 30):
        np.testing.assert_allclose(marginal.cdf(marginal.ppf(u)), u, rtol=1e-7)


@each_family()
def test_any_member_survives_saving(family, tmp_path):
    for marginal, alpha in zip(members(family, 10), np.linspace(-0.9, 0.9, 10), strict=True):
        model = cv.ARTA.from_coefficients(marginal, [alpha])
        cv.save(model, tmp_path / "model.json")
        assert cv.load(tmp_path / "model.json") == model


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
def test_matching_is_monotone_and_inverts(measure):
    base = np.linspace(-0.95, 0.95, 15)
    for a, b in zip(members(cv.Weibull, 15), members(cv.JohnsonSB, 15), strict=True):
        implied = cv.implied_correlation(a, b, base, measure=measure)
        assert (np.diff(implied) > 0).all()
        np.testing.assert_allclose(
            cv.match_correlation(a, b, implied, measure=measure), base, atol=1e-7
        )


def test_a_repair_is_valid_and_no_farther_than_clipping():
    rng = np.random.default_rng(0)
    for size in rng.integers(3, 12, 30):
        upper = np.triu(rng.uniform(-1, 1, (size, size)), 1)
        repaired = cv.nearest_correlation(matrix := upper + upper.T + np.eye(size))
        np.testing.assert_allclose(np.diagonal(repaired), 1)
        assert np.linalg.eigvalsh(repaired)[0] > -1e-9
        values, vectors = np.linalg.eigh(matrix)
        clipped = vectors * np.maximum(values, 0) @ vectors.T
        clipped /= np.sqrt(np.outer(*[np.diagonal(clipped)] * 2))
        assert np.linalg.norm(repaired - matrix) <= np.linalg.norm(clipped - matrix) + 1e-7


@pytest.mark.xdist_group("fitting")
def test_a_fit_moves_with_a_shift_and_a_scale():
    rng = np.random.default_rng(0)
    x = np.sinh(np.convolve(rng.normal(size=501), [0.6, 0.4], "valid"))
    first = cv.fit(x, marginal=cv.JohnsonSU, order=1).model
    for shift, scale in zip(rng.normal(0, 100, 5), 10 ** rng.uniform(-3, 6, 5), strict=True):
        moved = cv.fit(scale * (shift + x), marginal=cv.JohnsonSU, order=1).model
        np.testing.assert_allclose(moved.coefficients, first.coefficients, atol=1e-5)
        u = [0.05, 0.5, 0.95]
        np.testing.assert_allclose(
            moved.marginal.ppf(u) / scale - shift, first.marginal.ppf(u), atol=1e-4
        )


def outcomes(read, path, contents):
    """How many are read, and how many refused. Any other exception fails the test."""
    refused = 0
    for content in contents:
        path.write_bytes(content)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                read(path)
        except cv.CovaryError:
            refused += 1
    return len(contents) - refused, refused


def test_a_damaged_table_is_read_or_refused(tmp_path):
    rng, whole = random.Random(0), (DATA / "seattle_weather.csv").read_bytes()[:900]
    pieces = [
        b",",
        b";",
        b"\t",
        b'"',
        b"\n",
        b"\r",
        b"\x00",
        b"\xff\xfe",
        b"\xe9",
        b"1e999",
        b"-",
        b"/",
        b" ",
        b"NA",
        b"9" * 30,
    ]

    def damaged():
        text = bytearray(whole[rng.choice([0, 0, 0, 57]) : rng.randrange(900)])
        for _ in range(rng.randrange(6)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.choice([0, 1, 20])] = rng.choice(pieces)
        return bytes(text)

    assert (
        min(outcomes(cv.read_table, tmp_path / "table.csv", [damaged() for _ in range(FUZZED)])) > 0
    )


def test_a_damaged_model_file_is_opened_or_refused(tmp_path):
    rng, files = random.Random(0), sorted((HERE / "models").glob("*.json"))
    strays = [
        None,
        True,
        "x",
        -1,
        0,
        2,
        1e308,
        10**30,
        [],
        [[]],
        [1],
        [[1]],
        ["a"],
        [None],
        {},
        {"type": "Normal"},
        {"list": [1]},
    ]
    strays += [
        json.loads((HERE / "models" / f"{name}.json").read_text())["model"]
        for name in ("Normal", "ARTA")
    ]

    def damaged():
        node = document = json.loads(rng.choice(files).read_text())
        key = "model"
        while isinstance(node[key], dict | list) and node[key] and rng.random() < 0.8:
            node = node[key]
            key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if rng.random() < 0.15:
            del node[key]
        else:
            node[key] = rng.choice(strays)
        return json.dumps(document).encode()

    assert (
        min(outcomes(cv.load, tmp_path / "model.json", [damaged() for _ in range(4 * FUZZED)])) > 0
    )

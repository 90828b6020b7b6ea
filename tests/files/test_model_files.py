import json
from pathlib import Path

import pytest

import covary as cv
from covary.cli.show import described
from covary.engine.interop.atomic import replacing
from covary.files.models import from_bytes
from tests.files.damage import changed, damaged

RELEASE = Path(__file__).parents[1] / "release"
FORMAT_1 = """{"format": 1, "model": {"type": "ARTA", "coefficients": [0.5, -0.25],
    "marginal": {"type": "Gamma", "shape": 2.5, "scale": 4.0}}}"""
MODEL = cv.ARTA.from_coefficients(cv.Gamma(2.5, 4), [0.5, -0.25])


def test_format_1_opens(tmp_path):
    (tmp_path / "model.json").write_text(FORMAT_1)
    assert cv.load(tmp_path / "model.json") == MODEL


def test_a_constructed_model_equals_its_saved_copy(tmp_path):
    cv.save(model := cv.ARTA(cv.Normal(), [0.5]), tmp_path / "model.json")
    assert cv.load(tmp_path / "model.json") == model


def test_a_saved_file_is_plain_json(tmp_path):
    cv.save(MODEL, tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text()) == json.loads(FORMAT_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "damaged"),
        (
            '{"format": 1, "model": {"type": "Shifted", "marginal": "x", "loc": 1}}',
            "marginal cannot be",
        ),
        (FORMAT_1[:60], "damaged"),
        ("[1, 2]", 'no "format"'),
        ('{"format": 1}', 'no "model"'),
        (FORMAT_1.replace('"format": 1', '"format": 99'), "format 99.*Upgrade"),
        (FORMAT_1.replace("Gamma", "os.system"), "'os.system' is unknown"),
        (FORMAT_1.replace('"scale"', '"rate"'), "needs the fields"),
        (FORMAT_1.replace('"scale"', '"shape"'), "repeats a key"),
        (FORMAT_1.replace("2.5", "-2.5"), "shape must be positive"),
        (FORMAT_1.replace("2.5", "true"), "shape must be numeric"),
        (FORMAT_1.replace("-0.25", "0.75"), "not stationary"),
        ('{"marginal": {"type": "Normal"}}', 'needs one of "autocorrelation"'),
        ('{"marginal": {"type": "Norm"}, "autocorrelation": [0.5]}', "with a type among"),
        ('{"marginal": {"type": "Gamma", "k": 2}, "autocorrelation": []}', "takes shape, scale"),
        ('{"marginal": {"type": "Normal"}, "autocorrelation": [], "lag": 1}', "ARTA takes"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(cv.CovaryError, match=message):
        cv.load(tmp_path / "model.json")


def test_missing_paths(tmp_path):
    with pytest.raises(cv.CovaryError, match="Cannot read"):
        cv.load(tmp_path / "none.json")
    with pytest.raises(cv.CovaryError, match="Cannot write"):
        cv.save(MODEL, tmp_path / "none" / "model.json")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def write():
        with replacing(path) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize(
    "name",
    ["files/learned", "files/long_memory", "logs/calls", "models/Batch", "models/Varying"],
)
def test_damage_anywhere_is_refused_or_leaves_a_model(name):
    refused = 0
    for _, content in damaged((RELEASE / f"{name}.json").read_text(), most=150):
        try:
            repr(from_bytes(content, name))
        except cv.CovaryError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("name", "where", "message"),
    [
        ("files/learned", ("level", "level", "closed", "drop"), "closed and rest"),
        ("files/learned", ("network", "network", "first", "array", 0, 1e308), "within"),
        ("files/learned", ("level", "level", "multiples", "array", 0, 1e308), "so often"),
        ("files/beta_and_offset", ("noise_covariance", 0, 0, 0), "variance"),
        ("files/beta_and_offset", ("coefficients", 0, 0, 1, 1e308), "variance"),
        ("logs/calls", ("clock", "clock", "first", 10**12), "beyond any date"),
    ],
)
def test_damage_that_would_give_no_numbers(name, where, message):
    content = changed((RELEASE / f"{name}.json").read_text(), ("model", *where[:-1]), where[-1])
    with pytest.raises(cv.CovaryError, match=message):
        described(from_bytes(content, name))

import csv

import numpy as np
import pandas as pd
import pytest

import covary as cv
from covary.files import samples
from covary.files.samples import Sample, write_sample

MODEL = cv.ARTA.from_coefficients(cv.Lognormal(), [0.5])


@pytest.mark.parametrize("piece", [16, 120])  # less than a replication, and several
@pytest.mark.parametrize("suffix", [".npy", ".csv", ".parquet"])
def test_pieces_make_up_the_sample(tmp_path, monkeypatch, suffix, piece):
    monkeypatch.setattr(samples, "_PIECE", piece)
    path, expected = tmp_path / f"out{suffix}", MODEL.sample(50, seed=3, replications=5)
    write_sample(Sample(MODEL, 50, 5, 3), path)
    if suffix == ".npy":
        found = np.load(path)
    else:
        table = pd.read_csv(path) if suffix == ".csv" else pd.read_parquet(path)
        found = table.pivot(index="replication", columns="step", values="value").to_numpy()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_name_is_not_written_as_a_formula(tmp_path):
    write_sample(Sample(cv.Inputs(**{"=1+1": MODEL, "a,b": MODEL}), 2, None, 1), tmp_path / "o.csv")
    assert list(pd.read_csv(tmp_path / "o.csv")) == ["step", "'=1+1", "a,b"]


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n"])
def test_a_name_with_a_line_break_starts_no_row(tmp_path, end):
    name, path = f"a{end}=1+1", tmp_path / "o.csv"
    write_sample(Sample(cv.Inputs(**{name: MODEL, "b": MODEL}), 2, None, 1), path)
    with path.open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["step", "0", "1"]
    assert list(cv.read_table(path)) == ["step", name.replace("\r\n", "\n"), "b"]


def test_a_sample_larger_than_the_disk_is_refused(tmp_path):
    with pytest.raises(cv.CovaryError, match="GB free"):
        write_sample(Sample(MODEL, 10**12, 10**6, 1), tmp_path / "out.npy")
    assert not list(tmp_path.iterdir())

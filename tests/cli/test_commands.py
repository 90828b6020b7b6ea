import io
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import covary as cv
from covary.cli import main
from tests.references import DATA, column

COMMAND = [sys.executable, "-m", "covary"]


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    """The command line in this process, from an empty folder: its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COVARY_CACHE_DIR", "")
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("gc.set_threshold", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["covary", *map(str, arguments)])
        shown = warnings.catch_warnings(action="always", category=cv.FitWarning)
        with shown, pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    return run


def test_from_a_table_to_samples(run):
    status, summary, _ = run("fit", DATA / "nile.csv", "-o", "model.json")
    assert status == 0
    assert "'year' (an index)" in summary
    assert "100 observations" in summary
    model = cv.fit(column("nile")).model
    assert cv.load("model.json") == model
    assert run("sample", "model.json", "-n", 20, "-r", 3, "--seed", 5, "-o", "out.npy")[0] == 0
    np.testing.assert_allclose(np.load("out.npy"), model.sample(20, seed=5, replications=3))


def test_a_column_of_dates_says_what_to_fit(run):
    table = DATA / "seattle_weather.csv"
    status, _, error = run("fit", table, "--columns", "date")
    assert (status, "Column 'date' holds dates" in error, "fit-arrivals" in error) == (
        2,
        True,
        True,
    )
    status, summary, _ = run("fit", table, "--columns", "date,wind", "--marginal", "empirical")
    assert (status, "Column 'wind'" in summary) == (0, True)


def test_an_order_and_a_period_are_flags(run):
    z = np.random.default_rng(1).standard_normal((3, 300))
    table = np.c_[z[0], z[0] + np.exp(z[1]), 30 * z[2] % 360]
    np.savetxt("t.csv", table, delimiter=",", header="low,high,from", comments="")
    fit = "fit", "t.csv", "--order", 0, "--marginal", "empirical", "-o", "m.json"
    assert "--ordered low,high" in run(*fit)[2]
    assert run(*fit, "--ordered", "low,high", "--circular", "from=360")[0] == 0
    low, high, angle = cv.load("m.json").sample(5000, seed=1).T
    assert (low <= high).all()
    assert not ((angle > 150) & (angle < 210)).any()
    assert "direction=360" in run(*fit, "--circular", "from")[2]


def test_a_seed_is_picked_and_printed(run):
    cv.save(cv.Normal(), "model.json")
    _, printed, note = run("sample", "model.json", "-n", 4)
    values = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1, usecols=1)
    np.testing.assert_array_equal(values, cv.Normal().sample(4, seed=int(note.split()[-1])))


def test_flags_choose_the_column_and_the_model(run):
    flags = "--columns", "wind", "--marginal", "lognormal", "--order", 2, "--method", "matching"
    status, summary, _ = run("fit", DATA / "seattle_weather.csv", *flags)
    assert status == 0
    assert "ARTA(2) with a Lognormal marginal, fitted to 1,461 observations by matching" in summary


def test_a_run_column(run, tmp_path):
    rows = [f"{'ab'[i % 2]},{value}" for i, value in enumerate(column("nile"))]
    (tmp_path / "runs.csv").write_text("\n".join(["gauge,flow", *rows]))
    run("fit", "runs.csv", "--run-column", "gauge", "--marginal", "normal", "--order", 1, "-o", "m")
    runs = column("nile").reshape(-1, 2).T
    assert cv.load("m") == cv.fit(runs, runs=True, marginal=cv.Normal, order=1).model


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", "fit file", "empty"),
        ("x\n" + "1\n" * 30, "fit file", "constant"),
        ("x\n1\n5\n2\n", "fit file", "too short"),
        ("x\n" + "1\n2\n" * 10 + "inf\n", "fit file", "line 22"),
        ("x,y\n" + "1,2\n3,5\n" * 9 + "2,tow\n", "fit file", "line 20: column 'y'"),
        ("x\n" + "1\n3\n2\n" * 9, "fit file --bounds 0,2", "outside its bounds"),
        ("x\n" + "1\n3\n2\n" * 9, "fit file --season month", "dates"),
        ("x\n1\n2\n", "fit file --columns y", "no column 'y'"),
        ("x\n1\n2\n", "fit file -o file", "is the input file"),
        ("", "fit missing.csv", "cannot be read"),
        ("{", "sample file -n 5", "damaged"),
        ('{"format": 99}', "sample file -n 5", "Upgrade"),
    ],
)
def test_a_mistake_gets_one_message(run, tmp_path, text, arguments, message):
    (tmp_path / "file").write_text(text)
    status, printed, error = run(*arguments.split())
    assert (status, printed, error.count("\n")) == (2, "", 1)
    assert message in error
    assert (tmp_path / "file").read_text() == text


@pytest.mark.slow
def test_a_terminated_run_leaves_no_file_and_keeps_its_compiled_code(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    cv.save(cv.Normal(), tmp_path / "model.json")
    arguments = ["sample", "model.json", "-n", "20000000", "-o", "out/sample.csv"]
    environment = os.environ | {"COVARY_CACHE_DIR": str(tmp_path / "cache")}
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, env=environment) as process:
        while process.poll() is None and not any(f.stat().st_size for f in folder.iterdir()):
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert not list(folder.iterdir())
    assert list((tmp_path / "cache").iterdir())


def test_several_columns(run):
    flags = "--columns", "temp_max,wind", "--marginal", "normal,lognormal", "--order", 1
    status, _, warned = run("fit", DATA / "seattle_weather.csv", *flags, "-o", "model.json")
    assert status == 0
    assert "warning: In column 'temp_max', there is a strong season" in warned
    assert list(map(type, cv.load("model.json").marginals)) == [cv.Normal, cv.Lognormal]
    _, printed, _ = run("sample", "model.json", "-n", 2, "--seed", 1)
    assert printed.startswith("step,date,temp_max,wind\n0,2016-01-01,")


def test_a_file_written_by_hand(run, tmp_path):
    (tmp_path / "model.json").write_text(
        """{"marginals": {"sale": {"type": "Bernoulli", "p": 0.3},
            "wait": {"type": "Shifted", "loc": 1, "marginal": {"type": "exponential"}}},
            "correlation": [[1, 0.4], [0.4, 1]], "measure": "spearman"}"""
    )
    assert run("sample", "model.json", "-n", 50, "--seed", 1, "-o", "out.npy")[0] == 0
    marginals = [cv.Bernoulli(0.3), cv.Shifted(cv.Exponential(), 1)]
    model = cv.NORTA(marginals, [[1, 0.4], [0.4, 1]], measure="spearman")
    np.testing.assert_array_equal(np.load("out.npy"), model.sample(50, seed=1))


def test_a_seasonal_fit_carries_on_the_dates(run):
    flags = "--columns", "temp_max", "--season", "month", "-o", "model.json"
    status, summary, warned = run("fit", DATA / "seattle_weather.csv", *flags)
    assert (status, "warning" in warned) == (0, False)
    assert "12 seasons" in summary
    _, printed, _ = run("sample", "model.json", "-n", 2, "--seed", 1, "--start", "2030-07-31")
    assert [row.split(",")[1] for row in printed.split()] == ["date", "2030-07-31", "2030-08-01"]


def test_check_reads_standard_input_and_ends_in_a_verdict(run, monkeypatch, tmp_path):
    cv.save(cv.ARTA(cv.Normal(500, 170), [0.5]), "model.json")
    table = io.BytesIO((DATA / "nile.csv").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(table))
    status, printed, _ = run("check", "model.json", "-", "--report", "page.html")
    assert status == 0
    assert printed.split("\n\n")[-1].startswith("The model is rejected")
    assert "The model is rejected" in (tmp_path / "page.html").read_text()


def test_a_name_that_is_a_formula_stays_text(run):
    cv.save(cv.NORTA({"=1+1": cv.Normal(), "<script>": cv.Normal()}, np.eye(2)), "model.json")
    assert run("sample", "model.json", "-n", 3, "--seed", 1, "-o", "out.csv")[0] == 0
    assert Path("out.csv").read_text().startswith("step,'=1+1,<script>\n")
    assert list(cv.read_table("out.csv")) == ["step", "=1+1", "<script>"]


def test_other_models_are_fitted_saved_and_sampled(run):
    flags = "--model", "empirical-series", "--order", 2, "--bins", 3, "-o", "series.json"
    assert run("fit", DATA / "nile.csv", *flags)[0] == 0
    expected = cv.EmpiricalSeries(column("nile"), 3, 3).sample(20, seed=5)
    assert run("sample", "series.json", "-n", 20, "--seed", 5, "-o", "out.npy")[0] == 0
    np.testing.assert_array_equal(np.load("out.npy"), expected)
    flags = "--model", "empirical-copula", "--columns", "wind,temp_max", "--marginal", "step"
    assert run("fit", DATA / "seattle_weather.csv", *flags, "-o", "copula.json")[0] == 0
    assert cv.load("copula.json").names == ("wind", "temp_max")
    assert (
        "GammaAR with shape"
        in run("fit", DATA / "nile.csv", "--model", "gamma-ar", "-o", "g.json")[1]
    )
    assert cv.load("g.json").mean() == pytest.approx(column("nile").mean())
    status, _, error = run("fit", DATA / "nile.csv", "--model", "gumbel", "--season", 4)
    assert status == 2
    assert "--season does not apply" in error


def test_an_example_is_copied_and_replaces_nothing(run):
    assert run("example", "nile.csv")[0] == run("example", "nile.csv")[0] == 0
    assert Path("nile.csv").read_bytes() == (DATA / "nile.csv").read_bytes()
    Path("nile.csv").write_text("mine")
    status, _, errors = run("example", "nile.csv")
    assert (status, Path("nile.csv").read_text()) == (2, "mine")
    assert "another nile.csv" in errors
    assert "one of bike_rentals.csv, calls.csv, nile" in run("example", "danube.csv")[2]


def test_a_name_that_the_terminal_cannot_show_is_escaped(run, monkeypatch):
    table = (DATA / "nile.csv").read_text().replace("volume", "Zoë")
    Path("named.csv").write_text(table, encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert run("fit", "named.csv")[0] == 0
    terminal.flush()
    assert rb"'Zo\xeb'" in terminal.buffer.getvalue()


@pytest.mark.slow
def test_a_learned_model_takes_its_covariates_from_columns_or_from_a_file(run):
    table, flags = DATA / "seattle_weather.csv", ["--columns", "temp_max", "--cycles", "year"]
    status, summary, _ = run("fit", table, *flags, "--covariates", "wind,weather", "-o", "m.json")
    assert status == 0
    assert "5 levels" in summary
    assert run("check", "m.json", table, "-r", 99)[0] == 0
    sample = "sample", "m.json", "-n", 30, "--seed", 1, "-o", "out.npy", "--covariates", table
    assert "no row for 2016-01-01" in run(*sample)[2]
    assert run(*sample, "--start", "2014-06-01")[0] == 0
    options = {"start": "2014-06-01", "covariates": cv.read_table(table)}
    np.testing.assert_allclose(np.load("out.npy"), cv.load("m.json").sample(30, seed=1, **options))


def test_from_a_log_to_a_log(run):
    pd = pytest.importorskip("pandas")
    rng = np.random.default_rng(0)
    hours = np.sort(24 * rng.integers(14, size=900) + rng.uniform(9, 17, 900))
    local = (pd.Timestamp("2024-03-24") + pd.to_timedelta(hours, unit="h")).floor("s")
    kinds = rng.choice(["=1+1", 'a,"b"'], 900)
    pd.DataFrame({"at": local.tz_localize("Europe/Paris"), "kind": kinds}).to_csv(
        "in.csv", index=False
    )
    assert "fit-arrivals" in run("fit", "in.csv")[2]
    assert run("fit-arrivals", "in.csv", "--marks", "kind", "-o", "model.json")[0] == 0
    assert (
        run("sample", "model.json", "--duration", "3d", "-r", 2, "--seed", 5, "-o", "out.csv")[0]
        == 0
    )
    written = pd.read_csv("out.csv", parse_dates=["time"])
    expected = cv.load("model.json").events(3 * 86_400, seed=5, replications=2)
    assert (written["time"] - expected["time"]).abs().max() <= pd.Timedelta(1, "us")
    assert list(written["kind"]) == list(expected["kind"].replace("=1+1", "'=1+1"))
    assert written["time"].dt.hour.between(9, 16).all()
    assert "The model passes" in run("check", "model.json", "in.csv", "-r", 99)[1]
    assert "--duration" in run("sample", "model.json")[2]


def test_handing_a_model_over(run):
    pd, openpyxl = pytest.importorskip("pandas"), pytest.importorskip("openpyxl")
    model = cv.NORTA(
        {"=items": cv.Poisson(3), "value": cv.Uniform(2, 8)}, {("=items", "value"): 0.5}
    )
    cv.save(model, "model.json")
    shown = " ".join(run("show", "model.json")[1].split())
    assert "value 5 1.732 2.3 5 7.7 Uniform(low=2, high=8)" in shown
    for suffix, read in (
        ("csv", pd.read_csv),
        ("parquet", pd.read_parquet),
        ("xlsx", pd.read_excel),
    ):
        assert run("sample", "model.json", "-n", 30, "--seed", 5, "-o", f"out.{suffix}")[0] == 0
        written = read(f"out.{suffix}")
        assert [own.kind for own in written.dtypes] == ["i", "i", "f"]
        np.testing.assert_allclose(written.iloc[:, 1:], model.sample(30, seed=5), rtol=1e-14)
    cell = openpyxl.load_workbook("out.xlsx").active["B1"]
    assert (cell.value, cell.data_type) == ("=items", "s")
    assert "A sheet holds" in run("sample", "model.json", "-n", 2_000_000, "-o", "big.xlsx")[2]


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("station.txt", ["--missing", "-999"], "Columns 'RSK', 'TMK'"),
        ("station.txt", ["--columns", "TMK"], "--missing -999"),
        ("stores.csv", ["--by", "store", "--columns", "sales"], "Columns 'north', 'south'"),
        ("stores.csv", ["--columns", "sales"], "--by store"),
        ("year_by_month.csv", ["--stack"], "357 observations"),
    ],
)
def test_the_flags_for_codes_and_shapes(run, name, flags, said):
    path = Path(__file__).parents[1] / "files/awkward" / name
    status, summary, _ = run("fit", path, *flags, "--marginal", "empirical", "--order", 0)
    assert (status, said in " ".join(summary.split())) == (0, True)

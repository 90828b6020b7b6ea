"""The commands."""

import atexit
import gc
import io
import os
import re
import secrets
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from covary.cli import events, table, workloads
from covary.cli.cache import keep_compiled_code
from covary.cli.models import MODELS, fit_model
from covary.cli.show import described
from covary.diagnostics.check import check
from covary.diagnostics.report import Report, lead
from covary.engine.interop.atomic import replacing
from covary.engine.progress import progress
from covary.engine.run.conditions import Conditions
from covary.errors import CovaryError
from covary.files.events import Events, write_events, write_log
from covary.files.examples import EXAMPLES, example_path
from covary.files.models import load, save
from covary.files.samples import Sample, write_csv, write_sample
from covary.fitting.arrivals.fit import fit_log
from covary.fitting.dependence.autoregression.methods import METHODS
from covary.fitting.results.fit import Fit
from covary.processes.arrivals.process import Arrivals
from covary.stopping import stop_on_signals
from covary.text import paragraph

_FLAGS = {
    "long_memory=True": "--long-memory",
    "long_memory=False": "--no-long-memory",
    "marginal='empirical'": "--marginal empirical",
    "method='matching'": "--method matching",
    "dependence='best'": "--dependence best",
    "fit_copula": "--model copula",
    "simulate=": "not available: use cv.check in Python",
}

app = typer.Typer(
    help="Fit dependent inputs for stochastic simulation, and generate replications of them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"covary {metadata.version('covary')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Typer needs a function to hang the option on."""


ModelFile = Annotated[
    Path | None, typer.Option("--output", "-o", help="Where to save the model, as JSON.")
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", help="Where to write a report with plots, as HTML.")
]


@app.command("fit")
def fit_command(
    data: table.Data,
    columns: table.Columns = None,
    model: Annotated[
        str, typer.Option(help=f"{', '.join(MODELS)}. auto goes by --dependence.")
    ] = "auto",
    dependence: Annotated[
        str | None,
        typer.Option(help="normal, learned, or best to try both. By default, normal."),
    ] = None,
    cycles: Annotated[
        str | None,
        typer.Option(help="auto, none, or periods in steps and day, week or year, as a,b."),
    ] = None,
    covariates: table.Covariates = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed of a learned base's training.")
    ] = None,
    order: Annotated[
        str | None, typer.Option(help="How many earlier steps matter. By default, auto.")
    ] = None,
    marginal: Annotated[
        str | None,
        typer.Option(
            help="auto, johnson, or a family such as gamma; or one for each column, as a,b."
        ),
    ] = None,
    method: Annotated[str, typer.Option(help=f"{', '.join(METHODS)}.")] = "auto",
    season: Annotated[
        str | None, typer.Option(help="A period in steps, or month, weekday or hour.")
    ] = None,
    bounds: Annotated[
        str | None, typer.Option(help="What no value may pass, as low,high. Either may be empty.")
    ] = None,
    ordered: Annotated[
        list[str] | None,
        typer.Option(help="Columns that keep their order, as low,high. It may be repeated."),
    ] = None,
    circular: Annotated[
        list[str] | None,
        typer.Option(help="An angle and its period, as direction=360. It may be repeated."),
    ] = None,
    long_memory: Annotated[
        bool | None,
        typer.Option(
            "--long-memory/--no-long-memory",
            help="Whether the model gets slow swings. By default, where the data need them.",
        ),
    ] = None,
    bins: Annotated[
        int | None, typer.Option(help="Bins to a column, for an empirical model.")
    ] = None,
    run_column: table.RunColumn = None,
    output: ModelFile = None,
    report: ReportFile = None,
    separator: table.Separator = None,
    decimal: table.Decimal = None,
    encoding: table.Encoding = None,
    header: table.Header = None,
    dates: table.Dates = None,
    sheet: table.Sheet = None,
    missing: table.Missing = None,
    by: table.By = None,
    stack: table.Stack = False,
) -> None:
    """Fit a model to one series or several, and print a summary."""
    _check_outputs([Path(data)], [output, report])
    reading = table.ReadingFlags(
        separator, decimal, encoding, header, dates, sheet, missing, by, stack
    )
    known = table.covariates_in(covariates, data, reading)
    unwanted = known.columns if known else ()
    observations = table.observations(data, columns, run_column, reading, None, unwanted)
    several = marginal is not None and "," in marginal
    result = fit_model(
        model,
        observations,
        marginal=[name.strip() for name in str(marginal).split(",")] if several else marginal,
        order=order and _count_or_word(order),
        bins=bins,
        method=method,
        season=season and _count_or_word(season.lower()),
        bounds=bounds and _pair(bounds),
        ordered=[table.names_in(chain) for chain in ordered] if ordered else None,
        circular=_periods(circular) if circular else None,
        long_memory=long_memory,
        dependence=dependence,
        cycles=cycles and _cycles(cycles),
        covariates=known,
        seed=seed,
    )
    _deliver(result, observations, known, output, report)


@app.command("fit-arrivals")
def fit_arrivals_command(
    data: table.Data,
    time: events.Time = None,
    marks: Annotated[
        str | None,
        typer.Option(help="Columns that come with each arrival, as a,b. Put the work first."),
    ] = None,
    counts: events.Counts = None,
    interval: Annotated[
        str | None, typer.Option(help="That of the counts, or of the model, such as 15min.")
    ] = None,
    cycles: Annotated[
        str, typer.Option(help="auto, none, or day, week and lengths of time, as a,b.")
    ] = "auto",
    output: ModelFile = None,
    report: ReportFile = None,
    separator: table.Separator = None,
    decimal: table.Decimal = None,
    encoding: table.Encoding = None,
    header: table.Header = None,
    dates: table.Dates = None,
    sheet: table.Sheet = None,
    missing: table.Missing = None,
    by: table.By = None,
    stack: table.Stack = False,
) -> None:
    """Fit an arrival process to a log of events, or to counts, and print a summary."""
    _check_outputs([Path(data)], [output, report])
    reading = table.ReadingFlags(
        separator, decimal, encoding, header, dates, sheet, missing, by, stack
    )
    log, width = events.log_in(data, reading, time, marks, counts, interval)
    _deliver(fit_log(log, _cycles(cycles), width), log, None, output, report)


def _deliver(
    result: Fit[Any], data: Any, known: Any, output: Path | None, report: Path | None
) -> None:
    if output is not None:  # first, so that a closed pipe cannot lose the model
        save(result.model, output)
        print(f"Saved the model to {output}.", file=sys.stderr)
    print(result, flush=True)
    if report is not None:
        found = check(result, data, covariates=known)
        print("\n" + "\n\n".join([*lead(found), paragraph([found.verdict])]))
        _translate(found.verdict)
        _write(found, report)


@app.command("check")
def check_command(
    model: Annotated[Path, typer.Argument(help="A model file.")],
    data: table.Data,
    columns: table.Columns = None,
    run_column: table.RunColumn = None,
    covariates: table.Covariates = None,
    time: events.Time = None,
    counts: events.Counts = None,
    report: ReportFile = None,
    replications: Annotated[
        int | None, typer.Option("--replications", "-r", help="How many to compare the data with.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the replications.")] = 0,
    separator: table.Separator = None,
    decimal: table.Decimal = None,
    encoding: table.Encoding = None,
    header: table.Header = None,
    dates: table.Dates = None,
    sheet: table.Sheet = None,
    missing: table.Missing = None,
    by: table.By = None,
    stack: table.Stack = False,
) -> None:
    """Run small simulations on the data and on the model, and print a verdict."""
    _check_outputs([model, Path(data)], [report])
    loaded = load(model)
    reading = table.ReadingFlags(
        separator, decimal, encoding, header, dates, sheet, missing, by, stack
    )
    known = table.covariates_in(covariates, data, reading, loaded)
    observed: Any
    if isinstance(loaded, Arrivals):
        if columns or run_column:
            raise CovaryError("For arrivals, choose columns with --time or --counts.")
        observed = events.log_in(data, reading, time, None, counts, None, loaded)[0]
    elif time or counts:
        raise CovaryError("--time and --counts are for a model of arrivals.")
    else:
        unwanted = loaded._covariate_names
        observed = table.observations(data, columns, run_column, reading, loaded, unwanted)
    found = check(loaded, observed, replications=replications, seed=seed, covariates=known)
    print(found, flush=True)
    _translate(found.verdict)
    if report is not None:
        _write(found, report)


@app.command()
def sample(
    model: Annotated[
        Path, typer.Argument(help="A model file, from `covary fit -o` or written by hand.")
    ],
    n: Annotated[int | None, typer.Option("-n", min=1, help="Steps in each replication.")] = None,
    duration: Annotated[
        str | None,
        typer.Option(help="For arrivals, in place of -n: the span of a log, such as 7d."),
    ] = None,
    replications: Annotated[
        int | None, typer.Option("--replications", "-r", min=1, help="How many replications.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Without it, one is picked and printed.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="The first date or season. By default, just after the data.")
    ] = None,
    covariates: Annotated[
        str | None, typer.Option(help="A table with a row for each step, if the model needs one.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A .csv, .xlsx, .npy or .parquet file; or CSV is printed."
        ),
    ] = None,
    missing: table.Missing = None,
    by: table.By = None,
    stack: table.Stack = False,
) -> None:
    """Generate values from a model, or a log of arrivals, in constant memory."""
    _check_outputs([model], [output])
    loaded = load(model)
    if (n is None) == (duration is None) or (duration and not isinstance(loaded, Arrivals)):
        raise CovaryError("Give -n, the number of steps; or for a log of arrivals, --duration.")
    if start is not None:
        loaded = Conditions(start=_count_or_word(start)).placed(loaded)
    reading = table.ReadingFlags(missing=missing, by=by, stack=stack)
    known = table.covariates_in(covariates, "", reading, loaded)
    Conditions(covariates=known).knowing(loaded, n or 0, replications or 1)  # before any output
    if seed is None:
        seed = secrets.randbits(32)
        print(f"Using --seed {seed}", file=sys.stderr)
    printed = output is None and sys.stdout.isatty()
    if n is None:
        assert isinstance(loaded, Arrivals)
        length = events.length_in(str(duration), "--duration", dated=loaded.clock.is_dated)
        with progress("Sampling", replications or 1, wanted=not printed) as advance:
            if not loaded._expected(length):
                print("The model is closed for all that time. Try --start.", file=sys.stderr)
            log = Events(loaded, length, replications, seed, advance)
            write_log(log, sys.stdout.buffer) if output is None else write_events(log, output)
        return
    with progress("Sampling", n * (replications or 1), wanted=not printed) as advance:
        wanted = Sample(loaded, n, replications, seed, advance, known)
        if output is None:
            write_csv(wanted, sys.stdout.buffer)
        else:
            write_sample(wanted, output)


@app.command()
def show(model: Annotated[Path, typer.Argument(help="A model file.")]) -> None:
    """Print a model in words."""
    print(described(load(model)))


@app.command()
def example(name: Annotated[str, typer.Argument(help=f"{', '.join(EXAMPLES)}.")]) -> None:
    """Copy an example table into this folder."""
    content, target = example_path(name).read_bytes(), Path(name)
    if not target.exists():
        with replacing(target) as stream:
            stream.write(content)
    elif target.read_bytes() != content:
        raise CovaryError(f"This folder has another {name}. Rename it, or use another folder.")
    print(f"The example is in {name}.", file=sys.stderr)


@app.command()
def benchmark(
    replications: Annotated[
        int, typer.Option("--replications", "-r", min=1, help="Paths, or environments.")
    ] = workloads.REPLICATIONS,
    n: Annotated[int, typer.Option("-n", min=1, help="Steps in each.")] = workloads.STEPS,
) -> None:
    """Time JAX's default device on three workloads, in covary and in plain JAX."""
    for line in workloads.table(replications, n):
        print(line, flush=True)


def _count_or_word(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() and len(text) < 20 else text


def _cycles(flag: str) -> str | list[float | str]:
    words = [word.lower() for word in table.names_in(flag)]
    if words in (["auto"], ["none"]):
        return "auto" if words == ["auto"] else []
    is_fraction = re.compile(r"\d+\.\d*").fullmatch
    return [float(word) if is_fraction(word) else _count_or_word(word) for word in words]


def _pair(text: str) -> tuple[float | None, ...]:
    try:
        return tuple(float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise CovaryError(f"--bounds must be low,high, such as 0,100; found {text!r}.") from None


def _periods(flags: list[str]) -> float | dict[str, float]:
    try:
        found = {name.strip(): float(n) for name, _, n in (own.rpartition("=") for own in flags)}
    except ValueError:
        raise CovaryError(
            f"--circular must be a column and its period, such as direction=360; found {flags}."
        ) from None
    return found[""] if list(found) == [""] else found


def _translate(verdict: str) -> None:
    """Give the flags for a verdict's advice, which is in Python's words."""
    if flags := [f"{words} is {flag}" for words, flag in _FLAGS.items() if words in verdict]:
        print(paragraph([f"On the command line, {'; '.join(flags)}."]))


def _write(report: Report, path: Path) -> None:
    report.save(path)
    print(f"Wrote the report to {path}.", file=sys.stderr)


def _check_outputs(sources: list[Path], outputs: list[Path | None]) -> None:
    wanted = [output for output in outputs if output is not None]
    if len({output.resolve() for output in wanted}) < len(wanted):
        raise CovaryError(f"The model and the report cannot both be written to {wanted[0]}.")
    for output in wanted:
        if not output.parent.is_dir():
            raise CovaryError(f"Cannot write {output}: the folder {output.parent} does not exist.")
        if output.exists() and any(s.exists() and output.samefile(s) for s in sources):
            raise CovaryError(f"The output {output} is the input file. Choose another name.")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line. A user's mistake gives one message and exit status 2."""
    stop_on_signals()
    keep_compiled_code()
    # Searching JAX's long-lived objects for cycles, as they pile up and at exit, takes much of
    # a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack τ, or a column's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="covary")
    except (CovaryError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if isinstance(error, OSError):  # standard output failed, and would again on the way out
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)

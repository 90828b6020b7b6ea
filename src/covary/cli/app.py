"""The commands."""

import atexit
import gc
import os
import secrets
import signal
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from covary.cli.cache import keep_compiled_code
from covary.cli.columns import choose_series
from covary.errors import CovaryError
from covary.files.models import load, save
from covary.files.samples import Sample, write_csv, write_sample
from covary.files.tables import read_csv
from covary.fitting.choices import METHODS
from covary.fitting.fit import fit_series
from covary.fitting.several.stages import fit_panel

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


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(help="A CSV file with a header, oldest row first.")],
    columns: Annotated[
        str | None, typer.Option(help="The columns to fit, as a,b. By default, all that hold data.")
    ] = None,
    order: Annotated[str, typer.Option(help="The autoregressive order, or auto.")] = "auto",
    marginal: Annotated[
        str,
        typer.Option(
            help="auto, johnson, or a family such as gamma; or one for each column, as a,b."
        ),
    ] = "auto",
    method: Annotated[str, typer.Option(help=f"auto, {', '.join(METHODS)}.")] = "auto",
    run_column: Annotated[
        str | None, typer.Option(help="A column that tells independent runs apart.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where to save the model, as JSON.")
    ] = None,
) -> None:
    """Fit a model to one series or several, and print a summary."""
    _check_output(data, output)
    panel, note = choose_series(read_csv(data), columns, run_column)
    families = [name.strip() for name in marginal.split(",")] if "," in marginal else marginal
    lags = int(order) if order.removeprefix("-").isdecimal() else order
    result = (
        fit_panel(panel, families, lags, method)
        if len(panel.names) > 1
        else fit_series(panel.series[0], families, lags, method)
    )
    print(note, result, sep="\n")
    if output is not None:
        save(result.model, output)
        print(f"Saved the model to {output}.", file=sys.stderr)


@app.command()
def sample(
    model: Annotated[
        Path, typer.Argument(help="A model file, from `covary fit -o` or written by hand.")
    ],
    n: Annotated[int, typer.Option("-n", min=1, help="Steps in each replication.")],
    replications: Annotated[
        int | None, typer.Option("--replications", "-r", min=1, help="How many replications.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Without it, one is picked and printed.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A .csv, .npy or .parquet file. Without it, CSV is printed."
        ),
    ] = None,
) -> None:
    """Generate values from a model, in constant memory."""
    _check_output(model, output)
    loaded = load(model)
    if seed is None:
        seed = secrets.randbits(32)
        print(f"Using --seed {seed}", file=sys.stderr)
    wanted = Sample(loaded, n, replications, seed)
    if output is None:
        write_csv(wanted, sys.stdout.buffer)
    else:
        write_sample(wanted, output)


def _check_output(source: Path, output: Path | None) -> None:
    if output is not None and not output.parent.is_dir():
        raise CovaryError(f"Cannot write {output}: the folder {output.parent} does not exist.")
    if output is not None and output.exists() and source.exists() and output.samefile(source):
        raise CovaryError(f"The output {output} is the input file. Choose another name.")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line. A user's mistake gives one message and exit status 2."""
    keep_compiled_code()
    # Searching JAX's long-lived objects for cycles, as they pile up and at exit, takes much of
    # a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    # Leaving by an exception lets a half-written file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="covary")
    except (CovaryError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if isinstance(error, OSError):  # standard output failed, and would again on the way out
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)

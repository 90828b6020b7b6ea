"""Reading a plain file of a million rows, beside pandas with its dates parsed."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import covary as cv
from benchmarks.harness import Result, best_times, seconds

ROWS = 1_000_000
FORMS = {"ISO": "%Y-%m-%d %H:%M:%S", "day-first": "%d/%m/%Y %H:%M"}


def speed():
    rng = np.random.default_rng(1)
    columns = {
        "flow": rng.gamma(2, 10, ROWS).round(2),
        "level": rng.normal(size=ROWS).round(4),
        "count": rng.poisson(30, ROWS).astype(float),
    }
    frame = pd.DataFrame(columns, pd.date_range("2000", periods=ROWS, freq="15min", name="time"))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, form in FORMS.items():
            frame.to_csv(path, date_format=form)
            ours = partial(cv.read_table, path)
            options = {"index_col": 0, "parse_dates": True, "dayfirst": name != "ISO"}
            theirs = partial(pd.read_csv, path, **options)
            pd.testing.assert_frame_equal(ours(), theirs(), check_index_type=False)
            mine, baseline = best_times(ours, theirs)
            yield Result(
                "",
                f"Read 10⁶ rows, {name} dates",
                seconds(mine),
                f"{seconds(baseline)} pandas.read_csv",
                mine / baseline,
                2,
                at_most=True,
            )

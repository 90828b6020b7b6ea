import subprocess
import sys

import covary as cv

PROBE = """
import sys, jax
before = dict(jax.config.values)
import covary as cv
print(sorted({"pandas", "matplotlib", "torch", "typer"} & sys.modules.keys()))
cv.fit(cv.ARTA(cv.Normal(), [0.5]).sample(100, seed=1), marginal="normal", order=1)
print([name for name, value in before.items() if jax.config.values[name] != value])
"""


def test_using_it_loads_no_heavy_library_and_changes_no_setting():
    result = subprocess.run(
        [sys.executable, "-c", PROBE], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["[]", "[]"]


def test_errors_are_value_errors():
    assert issubclass(cv.CovaryError, ValueError)
    assert issubclass(cv.DataError, cv.CovaryError)
    assert issubclass(cv.InfeasibleError, cv.CovaryError)

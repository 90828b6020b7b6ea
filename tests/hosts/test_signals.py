"""A signal ends the command at once, and leaves the old output and nothing else."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import covary as cv

SCRIPT, MODULE = [Path(sys.executable).with_name("covary")], [sys.executable, "-m", "covary"]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def has_loaded(process, library):
    return library in Path(f"/proc/{process.pid}/maps").read_text()


def signalled(command, folder, is_ready, *numbers):
    """The status and errors of a command that gets these signals once it is ready."""
    environment = os.environ | {"COVARY_CACHE_DIR": "", "TMPDIR": str(folder)}
    options = {"cwd": folder, "env": environment, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            deadline = time.monotonic() + 120
            while not is_ready(process):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.005)
            for number in numbers:
                process.send_signal(number)
            return process.wait(30), process.stderr.read()
        finally:
            process.kill()


@pytest.mark.parametrize(("command", "library"), [(SCRIPT, "jaxlib"), (MODULE, "numpy")])
def test_ctrl_c_during_the_imports(tmp_path, command, library):
    (tmp_path / "model.json").write_text("old")
    arguments = [*command, "fit", cv.example_path("nile.csv"), "-o", "model.json"]
    found = signalled(arguments, tmp_path, lambda own: has_loaded(own, library), signal.SIGINT)
    assert found == (130, "Interrupted.\n")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("prefix", "name", "numbers"),
    [
        ([], "out.xlsx", [signal.SIGHUP]),  # which has a temporary file too
        (["nohup"], "out.csv", [signal.SIGHUP, signal.SIGTERM]),
    ],
)
def test_a_signal_while_writing(tmp_path, prefix, name, numbers):
    cv.save(cv.Normal(), tmp_path / "model.json")
    (tmp_path / name).write_text("old")
    steps = "1000000" if name == "out.xlsx" else "100000000"
    command = [*prefix, *MODULE, "sample", "model.json", "-n", steps, "--seed", "1", "-o", name]

    def is_writing(_):
        return any(file.stat().st_size > 10_000 for file in tmp_path.iterdir())

    assert signalled(command, tmp_path, is_writing, *numbers)[0] == 128 + numbers[-1]
    assert {file.name for file in tmp_path.iterdir()} == {"model.json", name}
    assert (tmp_path / name).read_text() == "old"


def test_importing_sets_no_handler():
    assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)

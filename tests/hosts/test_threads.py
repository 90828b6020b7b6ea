"""Calls from several threads give the same results, and disturb no other thread."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import covary as cv
from covary.engine.run import threads
from covary.errors import held_warnings, quietly, warn

WAIT = 60  # seconds


class Paused(stats.rv_continuous):
    """An exponential law that warns, and in its first quantile waits to be let go."""

    def _ppf(self, p):
        warnings.warn("far out", RuntimeWarning, stacklevel=1)
        self.began.set()
        assert self.may_go.wait(WAIT)
        return -np.log1p(-p)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _pdf(self, x):
        return np.exp(-x)


def test_overlapping_calls_leave_the_filters_as_they_were():
    """The first to begin is the first to end, which is what `catch_warnings` gets wrong."""
    laws, before = [Paused(a=0), Paused(a=0)], list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        futures = []
        for law in laws:
            law.began, law.may_go = threading.Event(), threading.Event()
            futures.append(pool.submit(cv.as_marginal, law))
            assert law.began.wait(WAIT)
        try:
            with pytest.raises(RuntimeWarning):  # this thread's are still errors
                warnings.warn("mine", RuntimeWarning, stacklevel=1)
        finally:
            for law, future in zip(laws, futures, strict=True):
                law.may_go.set()
                assert future.result(WAIT).mean() == pytest.approx(1, rel=1e-6)
    assert warnings.filters == before


def test_only_the_warnings_named_are_dropped():
    with quietly("Glyph"):
        warnings.warn("Glyph 1 is missing", stacklevel=1)
        with pytest.raises(UserWarning):
            warnings.warn("Another", stacklevel=1)


def test_the_library_never_swaps_the_filters():
    users = [
        p.name for p in Path(cv.__file__).parent.rglob("*.py") if "catch_warn" in p.read_text()
    ]
    assert users == ["errors.py"]  # and there only where Python makes it safe


def test_held_warnings_follow_the_work_to_other_cores():
    with held_warnings() as held:
        threads.map_on_cores(lambda i: (time.sleep(0.01), warn(str(i), cv.FitWarning)), range(8))
    assert sorted(own.message for own in held) == list("01234567")


def test_threads_get_the_results_of_one():
    x = cv.ARTA(cv.Normal(), [0.5]).sample(100, seed=1)

    def work(seed):
        models = cv.fit(x, marginal="normal", order=1).bootstrap(2, seed=seed)
        return models[1].sample(50, seed=seed), cv.Arrivals([1, 2], 1).times(9, seed=seed)

    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, range(8), timeout=WAIT))
    np.testing.assert_equal(found, list(map(work, range(8))))
    assert warnings.filters == before


def test_an_interrupt_does_not_wait_for_another_core(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 2)
    both, caller, finished = threading.Barrier(2), threading.get_ident(), []

    def work(_):
        both.wait(WAIT)
        if threading.get_ident() == caller:
            raise KeyboardInterrupt
        for _ in range(100 * WAIT):
            threads.map_on_cores(time.sleep, [0.01])  # work within work stops too
        finished.append(True)

    with pytest.raises(KeyboardInterrupt):
        threads.map_on_cores(work, range(2))
    assert not finished

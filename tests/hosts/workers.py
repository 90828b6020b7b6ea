"""A user's program with workers. It prints what each gives, as JSON."""

import json
import multiprocessing
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import covary as cv

RELEASE = Path(__file__).parents[1] / "release"
MODEL = cv.ARTA(stats.gamma(2), [0.5])


def path(i):
    return MODEL.sample(3, seed=1, replications=range(i, i + 1))[0]


class Paths:
    """As a DataLoader takes it."""

    def __len__(self):
        return 4

    def __getitem__(self, i):
        return path(i)


def attempt(code):
    try:
        return np.asarray(eval(code)).tolist()
    except cv.CovaryError as error:
        return str(error)


def build():
    """None of it may start JAX."""
    for file in RELEASE.glob("*/*.json"):
        if file.stem != "Inputs":  # which has a class of the tests'
            cv.load(file)
    curve, counts = cv.johnson_from_moments(0, 1, 1, 5), cv.Poisson(3)
    cv.NORTA([curve, counts], [[1, 0.5], [0.5, 1]]).scaled(2)
    cv.Arrivals([1, 2], 1, busyness=cv.ARTA.from_hurst(cv.Lognormal(), 0.8))


def in_pool(method, function=path, items=range(4)):
    with multiprocessing.get_context(method).Pool(2) as pool:
        return [np.asarray(own).tolist() for own in pool.map(function, items)]


def in_loader(method):
    from torch.utils.data import DataLoader

    loader = DataLoader(Paths(), None, num_workers=2, multiprocessing_context=method)
    return [own.tolist() for own in loader]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fork")
    workers = {"pool": in_pool, "loader": in_loader}[sys.argv[1]]
    build()
    found = {"fork": workers("fork"), "alone": MODEL.sample(3, seed=1, replications=4).tolist()}
    found["spawn"] = workers("spawn")
    try:
        workers("fork")
    except cv.CovaryError as error:
        found["late"] = str(error)
    found["calls"] = in_pool("fork", attempt, sys.argv[2:])
    print(json.dumps(found))

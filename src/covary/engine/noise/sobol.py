"""The direction numbers of Sobol's sequence.

`sobol.npz` has those of Joe and Kuo (2008), under the licence in NOTICE: each dimension's primitive
polynomial as the bits of an integer, and its first numbers, as many as that polynomial's degree.
"""

from functools import lru_cache
from importlib import resources

import numpy as np

from covary.numerics import Array

SOBOL_DIMENSIONS = 21_201
_BITS = 32


@lru_cache(maxsize=8)
def direction_numbers(dimensions: int) -> Array:
    """Of shape (32, dimensions), by the recurrence of Bratley and Fox (1988)."""
    with resources.files(__package__).joinpath("sobol.npz").open("rb") as stream:
        table = np.load(stream)
        polynomials, first = (table[name][..., :dimensions] for name in ("polynomials", "first"))
    degrees, every = np.frexp(polynomials)[1] - 1, np.arange(dimensions)
    odd = np.zeros((_BITS, dimensions), np.int64)
    for bit in range(_BITS):
        later = odd[np.maximum(bit - degrees, 0), every]
        for back in range(1, min(bit, len(first)) + 1):
            taken = (back <= degrees) * (polynomials >> np.maximum(degrees - back, 0) & 1)
            later ^= taken * odd[bit - back] << back
        odd[bit] = np.where(bit < degrees, first[min(bit, len(first) - 1)], later)
        odd[bit, 0] = 1  # van der Corput's sequence
    return (odd << np.arange(_BITS)[::-1, None]).astype(np.uint32)

"""The Threefry-2x32 generator at its full 20 rounds (Salmon, Moraes, Dror and Shaw 2011).

It gives the same bits as JAX's default generator, whose CPU lowering is a loop that does not fuse.
"""

import numpy as np

from covary.numerics import Array

Words = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def threefry(key: Words, counter: Words) -> Words:
    """Encrypt `counter` under `key`. All four words are uint32 arrays, NumPy's or JAX's."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    a, b = counter[0] + key[0], counter[1] + key[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = ((b << np.uint32(bits)) | (b >> np.uint32(32 - bits))) ^ a
        a = a + schedule[group % 3]
        b = b + (schedule[(group + 1) % 3] + np.uint32(group))
    return a, b

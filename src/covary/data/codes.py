"""Values that look like a code for a missing value, as -999 does among temperatures."""

import re

import numpy as np

from covary.numerics import Array

_NINES = re.compile(r"-9(\.9+)?|-?99+(\.9+)?|-?999+[08]|-?(7777+|8888+)(\.[78]+)?|-(777|888)")
_FILLS = (32767, 32768, 65535, 2147483647, 2147483648, 4294967295)  # the ends of integer types
_VAST = 1e20  # and above are the fills of grids of floats
_FEWEST_OTHERS = 5


def suspected_codes(values: Array) -> list[float]:
    """The lowest or highest values, if they are spelled as codes are and stand apart."""
    values, found = values[np.isfinite(values)], []
    for side in (np.min, np.max):
        while values.size and _may_be_code(code := float(side(values))):
            others = values[values != code]
            if len(others) < _FEWEST_OTHERS:
                break
            # Another code may stand between this one and the data, as -888 does.
            inner = float(side(others))
            beyond = others[others != inner] if abs(inner) > 99 and _is_spelled(inner) else others
            if not beyond.size or not _stands_apart(code, len(values) - len(others), beyond):
                break
            found.append(code)
            values = others
    return found


def advice_on(code: float, where: str) -> str:
    return (
        f"In {where}, {code:.10g} lies far from the other values, and may be a code for a missing "
        f"one. If it is, read the file with missing=[{code:.10g}], or on the command line "
        f"--missing {code:.10g}."
    )


def _is_spelled(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.10g}")) or abs(value) in _FILLS


def _may_be_code(value: float) -> bool:
    return (
        _is_spelled(value) or abs(value) >= _VAST or value == -1 or (value < 0 and not value % 100)
    )


def _stands_apart(code: float, count: int, others: Array) -> bool:
    low, high = float(others.min()), float(others.max())
    gap, only_negative = max(low - code, code - high), code < 0 <= low
    if abs(code) >= _VAST:
        return count > 1 and max(-low, high) < 1e-8 * abs(code)
    if code == -1:  # which is also a sign, and a mild frost
        counts = high > 50 or bool((others % 1).any())
        return only_negative and count >= 3 and counts and len(np.unique(others)) > 10
    if not _is_spelled(code):
        return (
            count >= 3
            and gap > 0.5 * (high - low) * (not only_negative)
            and len(np.unique(others)) > 10
        )
    if abs(code) < 99.5 and count == 1:  # a long tail reaches 99 or -9 now and then
        return gap > 2 * (high - low) or (only_negative and code < -9.5)
    return only_negative or gap > 0.5 * (high - low)

"""What suggests that a table was not read as it was meant."""

from collections.abc import Mapping
from typing import Any

from covary.data import codes, labels
from covary.numerics import Array

_NAMED = 4


def doubts_about(
    series: Mapping[str, Array],
    columns: Mapping[str, Any] | None = None,
    times: Array | None = None,
    label: str | None = None,
) -> list[str]:
    """Of codes among the `series`, and of a long table that has these columns and times."""
    suspects: dict[float, list[str]] = {}
    for name, values in series.items():
        for code in codes.suspected_codes(values):
            suspects.setdefault(code, []).append(name)
    doubts = []
    for code, names in suspects.items():
        more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
        doubts.append(codes.advice_on(code, ", ".join(names[:_NAMED]) + more))
    if columns and times is not None and (label := labels.label_in(columns, times, label)):
        doubts.append(labels.advice_on(label))
    return doubts


def is_doubt(note: str) -> bool:
    return "read the file with missing=" in note or "read the file with by=" in note

"""Codes for missing values: those that are declared, and those that are only suspected."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from covary.data.codes import advice_on, suspected_codes
from covary.errors import DataError
from covary.files.tables.cells import number
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, counted, listed, quoted


class Missing:
    """Makes the codes of one file missing, and says what it did."""

    def __init__(self, names: Collection[str], reading: Reading) -> None:
        given = reading.missing
        by_name = given if isinstance(given, Mapping) else {"": given}
        self.codes = {str(name): _checked(codes) for name, codes in by_name.items()}
        if unknown := [name for name in self.codes if name and name not in names]:
            raise reading.error(
                f"there is no column {quoted(unknown[0])} for --missing (in Python, missing=). "
                f"Its columns are {listed(names)}."
            )
        self.reading = reading
        self.counts: dict[str, Counter[str]] = {}  # of each code, by column
        self.doubts: dict[float, list[str]] = {}

    def _declared(self, name: str) -> list[float | str]:
        return self.codes.get("", []) + self.codes.get(name, [])

    def in_cells(self, name: str, cells: Cells) -> Cells:
        """The cells, with those emptied that are a declared word."""
        if not (words := {code for code in self._declared(name) if isinstance(code, str)}):
            return cells
        for word in words.intersection(distinct(cells)[0]):
            self.counts.setdefault(quoted(word), Counter())[name] = cells.count(word)
        return ["" if cell in words else cell for cell in cells]

    def in_values(self, name: str, values: Column) -> Column:
        """The column, with NaN or None for each declared number."""
        codes = [code for code in self._declared(name) if not isinstance(code, str)]
        if values.dtype == object and codes:
            coded = {text for text in set(values) if text and number(text) in codes}
            for text in coded:
                self.counts.setdefault(text, Counter())[name] = int((values == text).sum())
            return np.array([None if text in coded else text for text in values], object)
        if values.dtype != float:
            return values
        codes += filter(None, [self.reading.standard_codes.get(name)])
        values = self._without(name, values, codes)
        # A code that the remarks give may be a true value in another column, as 999 hPa is.
        stated = self.reading.stated_codes
        whole = [code for code in stated if np.all((values == code) | np.isnan(values))]
        suspects = suspected_codes(values)
        for code in (code for code in suspects if code not in stated):
            self.doubts.setdefault(code, []).append(name)
        return self._without(name, values, [*stated.intersection(suspects), *whole])

    def _without(self, name: str, values: Column, codes: list[float]) -> Column:
        for code in codes:
            if count := int(np.count_nonzero(coded := values == code)):
                self.counts.setdefault(f"{code:.10g}", Counter())[name] = count
                values = np.where(coded, np.nan, values)
        return values

    def tell(self) -> None:
        for code, counts in self.counts.items():
            cells = counted(counts.total(), "cell")
            self.reading.note(f"Read {code} as missing, in {cells} of {listed(counts)}.")
        for suspect, names in self.doubts.items():
            self.reading.note(advice_on(suspect, listed(names)))


def _checked(given: Any) -> list[float | str]:
    """Numbers go by their value, so -999 is also -999.0. Words go by their letters."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    codes: list[float | str] = []
    for code in given if several else [] if given is None else [given]:
        if isinstance(code, str):
            codes.append(code.strip() if (value := number(code.strip())) is None else value)
        elif isinstance(code, Real) and not isinstance(code, bool):
            codes.append(float(code))
        else:
            raise DataError(
                "--missing (in Python, missing=) must be numbers or words, such as [-999, 'M'], "
                f"or a dict of those by column; found {code!r}."
            )
    return [*codes, *(str(code) for code in codes if code in (np.inf, -np.inf))]

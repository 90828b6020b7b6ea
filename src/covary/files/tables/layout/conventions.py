"""What a file declares outside its header: a standard's names, and codes for missing values."""

import re
from collections.abc import Sequence

from covary.files.tables.reading import Reading, Row

#: The fields of an EnergyPlus weather file, each with its code for a missing value.
_ENERGY_PLUS = {
    **dict.fromkeys(["Year", "Month", "Day", "Hour", "Minute"]),
    "Data Source and Uncertainty Flags": None,
    "Dry Bulb Temperature": 99.9,
    "Dew Point Temperature": 99.9,
    "Relative Humidity": 999,
    "Atmospheric Station Pressure": 999999,
    "Extraterrestrial Horizontal Radiation": 9999,
    "Extraterrestrial Direct Normal Radiation": 9999,
    "Horizontal Infrared Radiation Intensity": 9999,
    "Global Horizontal Radiation": 9999,
    "Direct Normal Radiation": 9999,
    "Diffuse Horizontal Radiation": 9999,
    "Global Horizontal Illuminance": 999999,
    "Direct Normal Illuminance": 999999,
    "Diffuse Horizontal Illuminance": 999999,
    "Zenith Luminance": 9999,
    "Wind Direction": 999,
    "Wind Speed": 999,
    "Total Sky Cover": 99,
    "Opaque Sky Cover": 99,
    "Visibility": 9999,
    "Ceiling Height": 99999,
    "Present Weather Observation": 9,
    "Present Weather Codes": 999999999,
    "Precipitable Water": 999,
    "Aerosol Optical Depth": 0.999,
    "Snow Depth": 999,
    "Days Since Last Snowfall": 99,
    "Albedo": 999,
    "Liquid Precipitation Depth": 999,
    "Liquid Precipitation Quantity": 99,
}
_OF_MISSING = re.compile(
    r"missing|no.?data|fill.?value|not available|fehl(wert|end|kenn)|manquant|ontbre", re.IGNORECASE
)
LONE_CODE = re.compile(r"-99+(\.[09]+)?")  # on a line of its own, below a grid
_CODE = re.compile(r"(?<![\w.-])(-9+|-?99+|-1)(\.[09]+)?(?!\.?\d|-\d)")


def standard_header(rows: Sequence[Row], reading: Reading) -> tuple[Row, int] | None:
    """The names, and the place of the first row of data, in a standard that writes no header."""
    firsts = [row[0].strip().upper() for row in rows[:12]]
    if reading.header is not None or firsts[0] != "LOCATION" or "DATA PERIODS" not in firsts[:-1]:
        return None
    start = firsts.index("DATA PERIODS") + 1
    reading.standard_codes = {name: code for name, code in _ENERGY_PLUS.items() if code}
    reading.note(
        "This is an EnergyPlus weather file, so its columns have that format's names and codes "
        f"for missing values. Skipped the {start} lines above them."
    )
    return tuple(_ENERGY_PLUS)[: len(rows[start])], start


def note_stated_codes(remarks: Sequence[Row], reading: Reading) -> None:
    """Keep the codes of lines such as "Missing values are -99.99"."""
    for text in (" ".join(row)[:1000] for row in remarks):
        if _OF_MISSING.search(text) or LONE_CODE.fullmatch(text):
            reading.stated_codes |= {float(code[0]) for code in _CODE.finditer(text)}

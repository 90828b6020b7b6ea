"""Getting a file's bytes, and turning them into text."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import IO, Any

from covary.errors import DataError
from covary.files.tables.reading import Reading, flag, quoted

Source = str | os.PathLike[str] | IO[Any]

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gbk", "cp949", "cp950", "cp874"]
_OTHER_FORMATS = {
    **dict.fromkeys(
        [b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!\x1a"],
        "packed in another way than gzip or zip. Unpack it first",
    ),
    b"PK\x05\x06": "an empty archive",
    b"\x93NUMPY": "a NumPy array. Save it as CSV",
    b"%PDF-": "a PDF document. Save its table as CSV",
}


def name_of(path: Source) -> str:
    if isinstance(path, str | os.PathLike):
        return "standard input" if path == "-" else os.fsdecode(path)
    if not hasattr(path, "read"):
        raise DataError(f'A table is read from a path, "-" or a file, not a {type(path).__name__}.')
    name = getattr(path, "name", None)
    return name if isinstance(name, str) else "the file"


def content_of(path: Source, reading: Reading) -> bytes | str:
    try:
        if not isinstance(path, str | os.PathLike):
            return path.read()
        if path != "-":
            return Path(path).read_bytes()
        return getattr(sys.stdin, "buffer", sys.stdin).read() if sys.stdin else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise reading.error(f"cannot be read ({cause}).") from error


def decode(content: bytes | str, reading: Reading) -> str:
    """The text, with one kind of line end. A bare carriage return stays if it may be quoted."""
    text = content if isinstance(content, str) else _decoded(content, reading)
    head = text[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head)) > max(len(head) // 20, 2):
        raise reading.error(
            "not a table in text, xlsx, xls or Parquet. If it is text, name its encoding, as in "
            f"{flag('encoding', 'utf-16-le')}."
        )
    if "\0" in text:
        reading.note("Read NUL characters as spaces.")
        text = text.replace("\0", " ")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if re.match(r"\s*<(\?xml|!doctype|html|table)\b", head, re.IGNORECASE):
        raise reading.error("this is a web page or XML. Save its table as xlsx or CSV.")
    if "\r" not in text:
        return text
    text = text.replace("\r\n", "\n")
    return text if '"' in text else text.replace("\r", "\n")


def _decoded(raw: bytes, reading: Reading) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise reading.error(f"this is {kind}.")
    if raw[257:262] == b"ustar":
        raise reading.error("this is a tar archive. Unpack it first.")
    encoding = reading.encoding or _evident(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and (guess := _code_page(raw)):
            hint = "If names look wrong, give --encoding (in Python, encoding=)."
            reading.note(f"The file is not UTF-8, and was read as {guess}. {hint}")
            return raw.decode(guess)
        raise reading.error(
            f"byte {raw[min(error.start, len(raw) - 1)]:#04x} is not {encoding or 'UTF-8'}. Save "
            f"the file as UTF-8, or name its encoding, as in {flag('encoding', 'cp1252')}.",
            raw.count(b"\n", 0, error.start) + 1,
        ) from None
    except (LookupError, ValueError):
        raise reading.error(
            f"{quoted(str(encoding))} is not a text encoding. Try {flag('encoding', 'cp1252')}."
        ) from None


def _evident(raw: bytes) -> str | None:
    """The encoding that a mark declares, or that the zero bytes of unmarked UTF-16 show."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _code_page(raw: bytes) -> str | None:
    """The likeliest Windows code page, or None for damaged UTF-8 and for what is not text."""
    # Digits say nothing of the language, and would drown the few words.
    words = [word for word in re.split(rb"[,;\t\r\n]", raw[: 1 << 22]) if not word.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:1000])
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not c.isascii() for c in as_utf8) - broken > 2 * broken:
        return None
    possible = [page for page in _CODE_PAGES if _decodes(raw, page)]
    # Western text has its accents singly, among ASCII letters: too few for statistics.
    if "cp1252" in possible and not re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff].){3}", sample):
        return "cp1252"
    if not possible:
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=possible).best()
    return best.encoding if best else possible[0]


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True

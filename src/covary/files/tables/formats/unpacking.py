"""Taking a table out of gzip or zip, without trusting the size that either claims."""

import copy
import gzip
import io
import re
import zipfile
from collections.abc import Iterator

from covary.files.tables.formats.libraries import library
from covary.files.tables.reading import Reading, flag, listed, quoted

ZIP = b"PK\x03\x04"
MOST_UNPACKED = 256 << 20
MOST_IN_WORKBOOK = 1 << 30  # its XML is several times as long as the same table in text
MOST_GROWTH = 200  # a table shrinks some 5 to 50 times, and a bomb a thousand times
_ANY_GROWTH = 8 << 20  # bytes, up to which the growth is not limited
_GZIP, _PIECE, _DEEPEST = b"\x1f\x8b", 1 << 20, 2
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./])|/$")
_NO_TABLE = re.compile(
    r"read.?me|meta.?dat|licen[cs]e|\.(pdf|html?|xml|json|md|docx?|png|jpe?g)$", re.IGNORECASE
)


def unpacked(raw: bytes, reading: Reading) -> bytes:
    """The file inside any wrappings. A workbook stays as it is, once its size is checked."""
    reading.size = len(raw)
    for _ in range(_DEEPEST + 1):
        if raw.startswith(_GZIP):
            with library("zlib", "gzip", reading), gzip.open(io.BytesIO(raw)) as stream:
                raw = _within_limit(iter(lambda: stream.read(_PIECE), b""), reading)
        elif raw.startswith(ZIP):
            with library("zlib", "a zip archive or an xlsx workbook", reading):
                archive = zipfile.ZipFile(io.BytesIO(raw))
                if "[Content_Types].xml" in archive.namelist():
                    _check_workbook(archive, reading)
                    return raw
                member = _chosen(archive, reading)
                raw = _within_limit(_pieces(archive, member, reading), reading)
        else:
            return raw
    raise reading.error(f"it is packed more than {_DEEPEST} times over. Unpack it first.")


def check_size(size: int, most: int, reading: Reading) -> None:
    """Refuse a file that unpacks to `size` bytes, if that is too much."""
    if size > most or size > max(MOST_GROWTH * reading.size, _ANY_GROWTH):
        raise reading.error(
            f"it unpacks to more than the limit, which is {most >> 20:,} MiB, and past "
            f"{_ANY_GROWTH >> 20} MiB is {MOST_GROWTH} times the size of the file. If you trust "
            "it, unpack it or save it as CSV first."
        )


def _within_limit(pieces: Iterator[bytes], reading: Reading) -> bytes:
    whole = io.BytesIO()
    for piece in pieces:
        whole.write(piece)
        check_size(whole.tell(), MOST_UNPACKED, reading)
    return whole.getvalue()


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo, reading: Reading) -> Iterator[bytes]:
    if member.flag_bits & 1:
        raise reading.error("the archive has a password. Unpack it first.")
    # zipfile unpacks the other methods in one go, however much comes out.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise reading.error("the archive is not packed by deflate, as is usual. Unpack it first.")
    endless = copy.copy(member)
    endless.file_size = 1 << 62  # or zipfile would stop at the size that is claimed
    with archive.open(endless) as stream:
        yield from iter(lambda: stream.read(_PIECE), b"")


def _check_workbook(archive: zipfile.ZipFile, reading: Reading) -> None:
    check_size(sum(member.file_size for member in archive.filelist), MOST_IN_WORKBOOK, reading)
    for member in archive.filelist:
        left = member.file_size
        for piece in _pieces(archive, member, reading):
            if (left := left - len(piece)) < 0:
                raise reading.error(f"its part {quoted(member.filename)} is larger than it claims.")


def _chosen(archive: zipfile.ZipFile, reading: Reading) -> zipfile.ZipInfo:
    """The one table of an archive, or the one that `sheet` names."""
    names = [name for name in archive.namelist() if not _LITTER.search(name)]
    if {"mimetype", "content.xml"} <= set(names):
        raise reading.error("this is an OpenDocument file. Save it as xlsx or CSV.")
    if not names:
        raise reading.error("the archive is empty.")
    tables = [name for name in names if not _NO_TABLE.search(name)] or names
    numbered = {str(i): name for i, name in enumerate(tables, 1)} if len(tables) > 1 else {}
    if asked := (numbered | {name: name for name in names}).get(str(reading.sheet)):
        tables, reading.sheet = [asked], None
    if len(tables) > 1:
        raise reading.error(
            f"the archive holds {listed(tables)}. Choose one by name or number, as in "
            f"{flag('sheet', 1)}."
        )
    others = [name for name in names if name != tables[0]]
    left = f", and not {listed(others)}" * bool(others)
    reading.note(f"Read {quoted(tables[0])} from the archive{left}.")
    return archive.getinfo(tables[0])

"""The one place that turns users' files into text.

Undoes gzip, byte-order marks, UTF-16, UTF-32 and Windows or old Mac line ends.
"""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from loopit.base.errors import InputError
from loopit.base.validate import warn

_GZIP = b"\x1f\x8b"
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "a netCDF or HDF5 file",
    b"PAR1": "a Parquet file",
    b"X\n\x00\x00": "an R data file",
    b"RDX3\n": "an R data file",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, with "\\n" line ends and no byte-order mark.

    Text that is not Unicode is read as Windows-1252, with a warning.
    """
    return "".join(read_lines(path))


def read_lines(path: str | os.PathLike[str]) -> Iterator[str]:
    """The lines of :func:`read_text`, each with its line end, without holding the whole file."""
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    with stream:
        yield from _lines(stream if stream.seekable() else io.BytesIO(stream.read()), str(path))


def decode(content: bytes, name: str) -> str:
    """Like :func:`read_text`, for bytes that come from elsewhere. Messages call them ``name``."""
    return "".join(_lines(io.BytesIO(content), name))


def _lines(stream: IO[bytes], name: str) -> Iterator[str]:
    try:
        if _peek(stream).startswith(_GZIP):
            stream = cast(IO[bytes], gzip.GzipFile(fileobj=stream))
        encoding = _encoding(_peek(stream), name)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        warned = False
        with io.TextIOWrapper(stream, encoding, errors) as text:
            for number, line in enumerate(text, 1):
                if "\0" in line:
                    raise InputError(f"{name} is damaged or not text: line {number} has zero bytes")
                if not line.isascii() and (legacy := _as_windows_1252(line)) is not None:
                    line = legacy
                    if not warned:
                        warn(f"{name}: line {number} is not UTF-8; read as Windows-1252")
                    warned = True
                yield line.lstrip("\ufeff").rstrip("\x1a")  # \x1a is the DOS end-of-file mark
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"{name} is truncated or damaged: {error}") from error


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(256)
    stream.seek(0)
    return start


def _encoding(start: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for mark, kind in _BINARY.items():
        if start.startswith(mark):
            raise InputError(f"{name} is {kind}, not a text file")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _as_windows_1252(line: str) -> str | None:
    """The line read again as Windows-1252, or None if it was valid UTF-8."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return None

"""Wide text tables of draws, streamed so that only the columns in use are held in memory."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.base.text import read_lines
from loopit.base.types import Array, Floats

HEADER_WITHIN = 200  # lines
_ENCLOSED = r'"[^"]*"|\[[^][]{0,100}\]'
_WORDS = {"TRUE": "1", "FALSE": "0", "": "nan", "NA": "nan"}


@dataclass(frozen=True)
class Sheet:
    """A file whose rows follow ``header_line``. A ``delimiter`` of " " is any run of spaces.

    ``settings`` holds CmdStan's, if it wrote the file.
    """

    path: Path
    columns: list[str]
    delimiter: str
    header_line: int
    settings: dict[str, str] = field(default_factory=dict)

    def lines(self) -> Iterator[tuple[int, str]]:
        """The numbered lines below the header, comments included."""
        return islice(enumerate(read_lines(self.path), 1), self.header_line, None)

    def rows(self) -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in self.lines() if is_row(line))

    def numbers(self, number: int, line: str, wanted: Array) -> Floats:
        """Some of a row's cells. The others may hold text."""
        cells = split_row(line, self.delimiter)
        where = f"{self.path}, line {number}"
        if len(cells) < len(self.columns) or "".join(cells[len(self.columns) :]).strip():
            raise InputError(
                f"{where}: {len(cells)} values for {len(self.columns)} columns; "
                "the file is truncated or damaged"
            )
        chosen = [cells[position] for position in wanted.tolist()]
        try:
            return np.array(chosen, dtype=float)
        except ValueError:
            values = [cell_number(cell) for cell in chosen]
        if None in values:
            position = wanted[values.index(None)]
            raise InputError(
                f"{where}, column {self.columns[position] or int(position) + 1!r}: "
                f"{cells[position].strip()[:40]!r} is not a number"
            )
        return np.array(values)


def is_row(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    start = line.lstrip(' \t\n,;|"')
    return bool(start) and not re.match(r"#(?!N/A|[A-Z/0]+[!?]|[,;\t])|sep=", start)


def delimiter_of(line: str) -> str:
    bare = re.sub(_ENCLOSED, "x", line).strip()
    return next((mark for mark in "\t;|," if mark in bare), " ")


def split_row(line: str, delimiter: str) -> list[str]:
    """A row's cells, without quotation marks. Nothing is split within those, or in brackets."""
    line = line.rstrip("\n")
    if delimiter == " ":
        plain = '"' not in line and "[" not in line
        cells = line.split() if plain else re.findall(rf"(?:{_ENCLOSED}|\S)+", line)
        return cells if plain else [cell.strip('"') for cell in cells]
    if not any(delimiter in part for part in re.findall(_ENCLOSED, line)):
        return line.replace('"', "").split(delimiter)
    hidden = re.sub(_ENCLOSED, lambda part: part[0].replace(delimiter, "\0"), line)
    return [cell.replace("\0", delimiter) for cell in hidden.replace('"', "").split(delimiter)]


def cell_number(cell: str) -> float | None:
    """A cell's number, which may have a decimal comma; NaN if it is missing, None for text."""
    cell = cell.strip().strip("'\u200b")
    try:
        return float(_WORDS.get(cell.upper(), cell).replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def refuse_thousands(sheet: Sheet) -> None:
    """Refuse a sheet whose first rows have commas only where they could mark thousands."""
    found = [
        (number, cell.strip())
        for number, line in islice(sheet.rows(), 20)
        for cell in split_row(line, sheet.delimiter)
        if "," in cell and cell_number(cell) is not None
    ]
    if found and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for _, cell in found):
        raise InputError(
            f"{sheet.path}, line {found[0][0]}: the comma in {found[0][1]!r} may mark decimals "
            "or thousands; write decimal points and no thousands separators"
        )

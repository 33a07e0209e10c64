"""Delimited tables of numbers and labels, as people, R, pandas and spreadsheets save them."""

import csv
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.text import read_text
from loopit.base.types import Floats
from loopit.loo.pointwise import MISSING

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# What stands where a number should. It is data, so never skipped as a title or a comment.
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)|<?n/?a>?|null|none|missing|[.?-]|#n/a|#[a-z/0]+[!?]", re.IGNORECASE
)
_MISTYPED = re.compile(r"[<>~=(]*[+-]?[.,]?\d\S*")
_QUOTED = re.compile(r'"([^"]*)"?')
_OPEN_QUOTE = re.compile(r'(^|[,;|\t])"([^"]|"")*$')
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average"}
_SAMPLE = 200  # lines that decide the delimiter
_SPACES = " "  # as a delimiter: any run of spaces and tabs

_Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class TextTable:
    """The trimmed cells of a table. ``lines`` holds each row's line number, if from a file.

    ``header`` is "" for a column without a name, such as R's row names.
    """

    source: str
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]

    def find(self, name: str) -> int:
        """The position of a column, whatever the letter case, spaces and punctuation."""
        found = [i for i, own in enumerate(self.header) if own == name] or [
            i for i, own in enumerate(self.header) if own and fold(own) == fold(name)
        ]
        if len(found) == 1:
            return found[0]
        problem = f"{len(found)} columns named" if found else "no column"
        columns = ", ".join(self.describe(i) for i in range(len(self.header)))
        raise InputError(f"{self.source} has {problem} {name!r}; it has {columns}")

    def describe(self, column: int) -> str:
        """A column as messages name it."""
        return f"column {self.header[column] or column + 1!r}"

    def where(self, row: int, column: int) -> str:
        """A cell as messages name it."""
        place = f"line {self.lines[row]} (row {row + 1})" if self.lines else f"row {row + 1}"
        return f"{self.source}, {place}, {self.describe(column)}"

    def text(self, column: str | int) -> list[str]:
        """A column's cells, by name or position. An empty cell is an error."""
        index = self.find(column) if isinstance(column, str) else column
        cells = [row[index] for row in self.rows]
        if "" in cells:
            raise InputError(f"{self.where(cells.index(''), index)}: the cell is empty")
        return cells

    def numbers(self, column: str | int, gaps: bool = False) -> Floats:
        """A column's finite numbers, with decimal points or commas. ``gaps`` become NaN."""
        index = self.find(column) if isinstance(column, str) else column
        cells = [row[index] for row in self.rows] if gaps else self.text(index)
        values = np.array([to_number(cell) for cell in cells], dtype=float)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if not (gaps and cells[row].lower() in MISSING):
                raise InputError(f"{self.where(row, index)}: {cells[row]!r} is not a finite number")
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and all(_THOUSANDS.fullmatch(cells[row]) for row in commas):
            raise InputError(
                f"{self.where(commas[0], index)}: the comma in {cells[commas[0]]!r} may mark "
                "decimals or thousands; write decimal points and no thousands separators"
            )
        return values


def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def to_number(cell: str) -> float:
    """The number in a cell, which may have a decimal comma or be a percentage; NaN if none."""
    cell = cell.replace("−", "-").strip("'")
    digits = cell.removesuffix("%").rstrip()
    if not _NUMBER.fullmatch(digits):
        return np.nan
    return float(digits.replace(",", ".")) / (100 if cell.endswith("%") else 1)


def read_table(path: str | os.PathLike[str], *, names: Collection[str] = ()) -> TextTable:
    """Read a table separated by commas, semicolons, tabs, bars or spaces.

    Blank rows, ``#`` comments and titles above the header are skipped. The header is the row
    that has one of ``names``, or else the last row of text above the first number.
    """
    return parse_table(read_text(path), str(path), names=names)


def parse_table(text: str, source: str, *, names: Collection[str] = ()) -> TextTable:
    """Like :func:`read_table`, for text that messages call ``source``."""
    lines = list(_records(text, source))
    comments = [entry for entry in lines if _is_comment(entry[1])]
    lines = [entry for entry in lines if not _is_comment(entry[1])]
    delimiter = _delimiter([line for _, line in lines[:_SAMPLE]])
    try:
        rows = [(number, _split(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{source} is not a table: {error}") from error
    rows = [row for row in rows if any(row[1]) or len(row[1]) == 1]  # pandas writes NaN as ""
    start = _first_data_row(rows, {fold(name) for name in names})
    if start == len(rows):
        raise InputError(f"{source} has no rows of numbers" if rows else f"{source} is empty")
    header = rows[start - 1][1] if start else _commented_header(comments, rows[0], delimiter)
    return _rectangle(source, header, rows[start:])


def is_frame(source: object) -> bool:
    """Whether an object is a pandas data frame, without loading pandas."""
    return hasattr(source, "columns") and hasattr(source, "itertuples")


def frame_table(frame: Any, source: str) -> TextTable:
    """A data frame's columns and every one of its rows, without its index."""
    if frame.empty:
        raise InputError(f"{source} is empty")
    for last in map(str, (frame.index[-1], frame.iloc[-1, 0])):
        if fold(last) in _SUMMARIES:
            raise InputError(
                f"{source}, row {len(frame)}: {last!r} looks like a summary; remove it"
            )
    levels = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    header = tuple(" ".join(map(str, parts)).strip() for parts in levels)
    rows = frame.itertuples(index=False, name=None)
    return TextTable(source, header, [[str(cell).strip() for cell in row] for row in rows], [])


def _records(text: str, source: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, numbered. A quoted cell may run over several."""
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        unclosed = line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _is_comment(line)
        parts = [line]
        while unclosed:
            if (following := next(lines, None)) is None:
                raise InputError(f"{source}, line {number}: a quotation mark is never closed")
            parts.append(following[1])
            unclosed = following[1].count('"') % 2 == 0
        if line.strip():
            yield number, " ".join(parts)


def _is_comment(line: str) -> bool:
    line = line.strip()
    if re.fullmatch(r'"?sep=.?"?', line):  # Excel's hint
        return True
    # "#,pit" is a header, and "#N/A" a missing value.
    return line.startswith("#") and not _MISSING.match(line) and not re.match(r"#[,;\t]", line)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter == _SPACES:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    elif delimiter is None:
        cells = [line.strip().strip('"')]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\u200b") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    return any(
        _MISSING.fullmatch(cell) or _MISTYPED.fullmatch(cell) or not np.isnan(to_number(cell))
        for cell in cells
    )


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that sets most numbers apart; None for a single column."""
    bare = [_QUOTED.sub(lambda cell: re.sub(r"[,;|\s]", ".", cell[1].strip()), x) for x in lines]

    def rows_with_numbers(delimiter: str | None) -> int:
        rows = (_split(line, delimiter) for line in (bare if delimiter else lines))
        return sum(
            (delimiter is None or len(cells) > 1)
            and any(not np.isnan(to_number(cell)) for cell in cells)
            for cells in rows
        )

    # The first that suits most lines wins, so that "0,25" and "1;0,25" have decimal commas.
    counts = {option: rows_with_numbers(option) for option in ("\t", ";", "|", None, _SPACES, ",")}
    best = next(option for option, count in counts.items() if count >= 0.6 * max(counts.values()))
    if counts[","] >= 0.6 * counts[best] > 0 and best in (None, _SPACES):
        first = next(i for i, line in enumerate(bare) if _is_data(_split(line, ",")))
        above = bare[first - 1] if first else ""
        under_header = "," in above and above.count(",") == bare[first].count(",")
        if under_header or re.search(r",\s|\s,", bare[first]):
            return ","
    return best


def _first_data_row(rows: list[_Row], names: set[str]) -> int:
    named = None
    for i, (_, cells) in enumerate(rows[:_SAMPLE]):
        if named is not None and _is_data(cells):
            break
        if not _is_data(cells) and names.intersection(map(fold, cells)):
            named = i
    if named is not None:
        return named + 1
    for i, (_, cells) in enumerate(rows):
        if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
            return i + 1  # pandas numbers the columns that have no names
        if cells == [""] or _is_data(cells):
            return i
    return len(rows)


def _commented_header(
    comments: list[tuple[int, str]], first: _Row, delimiter: str | None
) -> list[str]:
    """The header that numpy.savetxt writes as a comment, if there is one."""
    above = [line for number, line in comments if number < first[0] and "#" in line]
    header = _split(above[-1].lstrip("# "), delimiter) if above else []
    return header if len(header) == len(first[1]) else []


def _rectangle(source: str, header: list[str], rows: list[_Row]) -> TextTable:
    """Give every row the header's width, and drop the columns that hold nothing at all."""
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    one_short = header and len(header) == usual - 1 and any(cells[-1] for _, cells in rows)
    if one_short and len({cells[0] for _, cells in rows}) == len(rows):
        header = ["", *header]  # R's write.table gives its row names no heading
    header = header or [""] * usual
    width = len(header)
    for number, cells in rows:
        if any(cells[width:]) or len(cells) < min(width, usual):
            raise InputError(f"{source}, line {number}: {len(cells)} cells, but {width} columns")
        cells.extend([""] * (width - len(cells)))
    number, last = rows[-1]
    if fold(last[0]) in _SUMMARIES:
        raise InputError(f"{source}, line {number}: {last[0]!r} looks like a summary; remove it")
    keep = [i for i in range(width) if header[i] or any(cells[i] for _, cells in rows)] or [0]
    return TextTable(
        source,
        tuple(header[i] for i in keep),
        [[cells[i] for i in keep] for _, cells in rows],
        [number for number, _ in rows],
    )

"""One array of a fit, such as log_lik or y, from a file of its own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.columns import elements, positions
from loopit.base.errors import InputError
from loopit.base.text import read_lines
from loopit.base.types import Array, Floats
from loopit.loo.pointwise import check_size, numeric
from loopit.readers.binary import binary_format, read_binary
from loopit.readers.chain import is_cmdstan, read_chain
from loopit.readers.draws_table import BOOKKEEPING, Reader, frame_numbers
from loopit.readers.sheet import (
    HEADER_WITHIN,
    Sheet,
    cell_number,
    delimiter_of,
    is_row,
    refuse_thousands,
    split_row,
)
from loopit.readers.stan_data import as_variables
from loopit.readers.table import fold, is_frame, read_table

# What pandas, R and readr call a column of row names that they have read back.
_ROW_NAMES = re.compile(r"|Unnamed: 0|X|\.\.\.1|index")
ROLES = ("log_lik", "cdf", "cdf_below", "y_rep", "y")
_ALIASES = {"log_lik": ("loglikelihood",), "y_rep": ("ypred", "ysim")}


@dataclass(frozen=True)
class Matrix:
    """``headings`` are those of its columns, and ``chain`` that of each row, if they were saved."""

    values: Array
    headings: Sequence[str] = ()
    chain: Array | None = None


def read_matrix(path: Path, role: str) -> Matrix:
    """The array in a file, or the one that is named for ``role`` among several."""
    if binary_format(path):
        content = read_binary(path)
    elif path.suffix.lower() == ".json":
        content = as_variables(path)
    else:
        return Matrix(_text_observations(path)) if role == "y" else _text_matrix(path, role)
    if isinstance(content, Mapping):
        content = content[_choose(list(content), role, path)]
    if not is_frame(content):
        return Matrix(numeric(content, str(path), gaps=role == "y"))
    headings = [str(name) for name in content.columns]
    if role == "y" and "y" in map(fold, headings):
        return Matrix(numeric(content.iloc[:, [*map(fold, headings)].index("y")], str(path), True))
    return _from_columns(headings, lambda at: frame_numbers(content, at, str(path)), role, path)


def plays(name: str, role: str) -> bool:
    """Whether a name is a usual one for a role."""
    return fold(name) in (fold(role), *_ALIASES.get(role, ()))


def _choose(names: Sequence[str], role: str, path: Path) -> str:
    found = [name for name in names if plays(name, role)]
    if not found and not any(plays(name, other) for name in names for other in ROLES):
        found = list(names)
    if len(found) != 1:
        raise InputError(
            f"{path} has no one array for {role}; it has "
            f"{', '.join(names[:20]) or 'none'}; to choose by name, give the file as the fit"
        )
    return found[0]


def _from_columns(headings: list[str], read: Reader, role: str, path: Path) -> Matrix:
    """Columns such as log_lik[2] are placed by their indices, and any others by position."""
    variables = {name: found for name, found in elements(headings).items() if len(found) > 1}
    if variables := {name: found for name, found in variables.items() if found[0][0]}:
        name = _choose(list(variables), role, path)
        wanted = positions(variables[name], name, str(path))
    else:
        names = [i for i, name in enumerate(headings) if _ROW_NAMES.fullmatch(name)]
        names = names[:1] if len(headings) > 1 and any(headings) else []
        kept = (i for i, name in enumerate(headings) if name not in BOOKKEEPING and i not in names)
        wanted = np.fromiter(kept, dtype=int)
        in_r = [f"V{i + 1}" for i in range(len(wanted))]  # R's names, perhaps sorted as text
        if set(in_r) == set(place := {headings[i]: i for i in wanted}):
            wanted = np.array([place[name] for name in in_r], dtype=int)
    chain = [i for i, name in enumerate(headings) if name in (".chain", "chain__", "chain")][:1]
    values = read(np.array([*wanted.ravel(), *chain], dtype=int))
    labels = values[:, -1] if chain else None
    values = values[:, : wanted.size].reshape(len(values), *wanted.shape)
    if variables:
        return Matrix(values, chain=labels)
    counts = values.shape[1] > 1 and len(values) >= 10 and values[0, 0] in (0, 1)
    first = int(counts and np.all(np.diff(values[:, 0]) == 1))  # a column that numbers the rows
    return Matrix(values[:, first:], [headings[i] for i in wanted[first:]], labels)


def _text_matrix(path: Path, role: str) -> Matrix:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the matrix first")
    if is_cmdstan(path):
        chain = read_chain(path)
        if chain.sheet.settings:
            raise InputError(f"{path} is CmdStan's output; give it as the fit, not as {role}")
        sheet = chain.sheet
    else:
        sheet = _sheet(path)
        refuse_thousands(sheet)
    count = sum(1 for _ in sheet.rows())

    def read(wanted: Array) -> Floats:
        check_size(str(path), (count, len(wanted)))
        values = np.empty((count, len(wanted)))
        for row, (number, line) in zip(values, sheet.rows(), strict=True):
            row[:] = sheet.numbers(number, line, wanted)
        return values

    return _from_columns(sheet.columns, read, role, path)


def _sheet(path: Path) -> Sheet:
    """The layout of a matrix that may have titles, a header and row names."""
    lines = enumerate(islice(read_lines(path), HEADER_WITHIN), 1)
    rows = [(number, line) for number, line in lines if is_row(line)]
    numeric_rows = (i for i, (_, x) in enumerate(rows) if _is_numbers(_cells(x, delimiter_of(x))))
    if (start := next(numeric_rows, None)) is None:
        raise InputError(f"{path} has no rows of numbers" if rows else f"{path} is empty")
    if start + 1 < len(rows) and _heads(rows[start][1], rows[start + 1][1]):
        start += 1
    number, line = rows[start]
    delimiter = delimiter_of(line)
    cells, header = _cells(line, delimiter), _cells(rows[start - 1][1], delimiter) if start else []
    width = max(len(cells), len(header) if line.rstrip().endswith(delimiter) else 0)
    if start and len(split_row(rows[start - 1][1], delimiter)) == width:
        header += [""] * (width - len(header)) if len(header) > 1 else []
    if len(header) < 2 or len(header) not in (width, width - 1):
        firsts = (_cells(text, delimiter)[0] for _, text in rows[start:])
        named = all(cell_number(first) is None for first in firsts)
        return Sheet(path, ["index" if named else ""] + [""] * (width - 1), delimiter, number - 1)
    return Sheet(path, [""] * (width - len(header)) + header, delimiter, number - 1)


def _heads(line: str, following: str) -> bool:
    """Whether a first row of numbers labels the columns, as pandas's and R's may."""
    cells, below = (_cells(text, delimiter_of(text)) for text in (line, following))
    corner = not cells[0] and below[0].isdecimal()
    if corner or line.count('"') > max(2, following.count('"')):
        return True
    whole = [all(cell.isdecimal() for cell in row) for row in (cells, below)]
    return _is_count(cells) or (whole == [True, False] and len(set(cells)) == len(cells) > 4)


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split_row(line.rstrip(f"{delimiter} \n"), delimiter)]


def _is_numbers(cells: list[str]) -> bool:
    """Whether a row holds mostly numbers, after what may be its name."""
    values = cells[1:] if len(cells) > 2 else cells
    return sum(cell_number(cell) is not None for cell in values) > len(values) / 2


def _is_count(cells: list[str]) -> bool:
    """Whether a row numbers the columns, as pandas does those without names."""
    cells = cells[1:] if _ROW_NAMES.fullmatch(cells[0]) else cells
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _text_observations(path: Path) -> Floats:
    """A row or a column of numbers, or the column y of a table."""
    table = read_table(path, names=("y",))
    columns = list(range(len(table.header)))
    if table.rows[:1] == [["", "0"]]:  # pandas's header for a series without a name
        return table.numbers(1, gaps=True)[1:]
    if "y" in map(fold, table.header):
        return table.numbers("y", gaps=True)
    if len(columns) == 2 and len(table.rows) > 1 and _ROW_NAMES.fullmatch(table.header[0]):
        columns = columns[1:] if any(table.header) or _is_count(table.text(0)) else columns
    if len(columns) > 1 and len(table.rows) > 1 and any(table.header):
        raise InputError(
            f"{path} has no column y, and several others ({', '.join(table.header[:10])}); "
            "keep one, or head the outcome y"
        )
    return np.column_stack([table.numbers(column, gaps=True) for column in columns])


def as_observations(values: Any) -> Array:
    """Observations saved as one row or one column are a vector."""
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values

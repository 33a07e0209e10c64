"""PIT values from a table or a list of numbers."""

import re

import numpy as np

from loopit._types import Floats
from loopit._validate import ROUNDING
from loopit.errors import InputError
from loopit.readers.table import Table, fold, parse_table, to_number

_NAMES = ("pit", "pits", "loopit", "loopits", "pitvalue", "pitvalues", "u")


def parse_pits(text: str, source: str, column: str | None = None) -> tuple[Floats, str]:
    """The PIT values in a file's text, and a description of where they were found."""
    table = parse_table(text, source, names=(column,) if column else _NAMES)
    if column is None and len(table.rows) == 1 and not any(table.header):
        cells = table.rows[0]  # one line of values
        table = Table(source, ("",), [[cell] for cell in cells], table.lines * len(cells))
    index = _guess_column(table) if column is None else _chosen_column(table, column)
    values = table.numbers(index)
    for row in np.flatnonzero(np.abs(values - 0.5) > 0.5 + ROUNDING)[:1]:
        raise InputError(f"{table.where(row, index)}: {table.rows[row][index]} is outside [0, 1]")
    if table.header == ("",) and table.rows[0] == ["0"] and np.all(values[1:] % 1 > 0):
        raise InputError(
            f"{source}, line {table.lines[0]}: 0 may be a PIT, or the heading that pandas gives "
            "an unnamed column; put the heading pit above it or in its place"
        )
    if column is None and re.search(r"(?<![1-9])[.,]\d\d", table.header[index]):
        raise InputError(
            f"{source}: {table.header[index]!r} may be a heading or a mistyped PIT; "
            "correct it, or put the heading pit above the values"
        )
    return np.clip(values, 0, 1), f"{source}, {table.describe(index)}"


def _chosen_column(table: Table, column: str) -> int:
    if column not in table.header and column.isdecimal() and 1 <= int(column) <= len(table.header):
        return int(column) - 1
    return table.find(column)


def _guess_column(table: Table) -> int:
    """The only column named like PITs, or else the only one that could hold them."""
    columns = range(len(table.header))
    if len(columns) == 1:
        return 0
    candidates = [i for i in columns if _is_pit_name(table.header[i])] or [
        i for i in columns if _could_be_pits([row[i] for row in table.rows])
    ]
    if len(candidates) == 1:
        return candidates[0]
    listed = ", ".join(table.describe(i) for i in (candidates or columns)[:10])
    problem = "several columns could be the PITs" if candidates else "no column looks like PITs"
    raise InputError(f"{table.source}: {problem} ({listed}); choose one with --column")


def _is_pit_name(name: str) -> bool:
    return fold(name) in _NAMES or "pit" in re.split(r"[\W\d_]+", name.casefold())


def _could_be_pits(cells: list[str]) -> bool:
    """A few bad cells do not rule a column out: they are errors to report, not to pass over."""
    values = np.array([to_number(cell) for cell in cells])
    return bool(np.any((values > 0) & (values < 1)) and np.mean(np.abs(values - 0.5) > 0.5) <= 0.2)

"""PIT values from a table or a list of numbers."""

import re

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.base.validate import ROUNDING, warn
from loopit.readers.table import TextTable, fold, parse_table, to_number

_NAMES = ("pit", "pits", "loopit", "loopits", "pitvalue", "pitvalues")
_WEAK_NAME = "u"  # as likely to be a covariate or a random effect
_PIT_WORD = re.compile(r"(loo|post|posterior)?pits?(loo|values?)?")
_DEFAULT_HEADING = re.compile(r"\d*|x|V1")  # what pandas and R call a column without a name
_R_PRINTED = re.compile(r"^[ \t]*\[\d+,?\][ \t]+\S", re.MULTILINE)


def pit_table(text: str, source: str, column: str | None) -> TextTable:
    """The table in a file's text, with a row for each PIT."""
    _refuse_other_formats(text, source)
    table = parse_table(text, source, names=(column,) if column else (*_NAMES, _WEAK_NAME))
    if column is None and len(table.rows) == 1 and not any(table.header):
        cells = table.rows[0]  # one line of values
        table = TextTable(source, ("",), [[cell] for cell in cells], table.lines * len(cells))
    return table


def table_pits(table: TextTable, column: str | None) -> tuple[Floats, str]:
    """The PIT values in a table, and a description of where they were found."""
    source = table.source
    index = _guess_column(table) if column is None else _chosen_column(table, column)
    values = table.numbers(index)
    for row in np.flatnonzero(np.abs(values - 0.5) > 0.5 + ROUNDING)[:1]:
        raise InputError(f"{table.where(row, index)}: {table.rows[row][index]} is outside [0, 1]")
    if (
        table.lines
        and table.header == ("",)
        and table.rows[0] == ["0"]
        and np.all(values[1:] % 1 > 0)
    ):
        raise InputError(
            f"{source}, line {table.lines[0]}: 0 may be a PIT, or the heading that pandas gives "
            "an unnamed column; put the heading pit above it or in its place"
        )
    if column is None and table.lines and re.search(r"(?<![1-9])[.,]\d\d", table.header[index]):
        raise InputError(
            f"{source}: {table.header[index]!r} may be a heading or a mistyped PIT; "
            "correct it, or put the heading pit above the values"
        )
    if column is None and not _heading_suits(table, index):
        warn(
            f"{source}: {table.describe(index)} was tested as the only one that could hold PITs, "
            "but its heading does not say that it does; confirm or change it with --column"
        )
    return np.clip(values, 0, 1), f"{source}, {table.describe(index)}"


def _refuse_other_formats(text: str, source: str) -> None:
    if _R_PRINTED.search(text):
        raise InputError(
            f"{source} looks like R's printed output, which is rounded and may be cut short; "
            'save the values with write.csv(data.frame(pit), "pits.csv")'
        )
    if re.match(r"\s*(\[\s*)*\{", text):
        raise InputError(
            f"{source} looks like JSON, not a table of PITs; Stan's data go after --data"
        )
    if re.match(r"\s*(array\(|c\(|\[)[\[\s]*[-+.\d\]]", text):
        raise InputError(f"{source} is a list in brackets, not a table; write one PIT on each line")


def _chosen_column(table: TextTable, column: str) -> int:
    """By heading if one matches, and otherwise by number."""
    if not (column.isdecimal() and 1 <= int(column) <= len(table.header)):
        return table.find(column)
    position = int(column) - 1
    index = table.find(column) if column in table.header else position
    if index != position and _could_be_pits([row[position] for row in table.rows]):
        warn(
            f"{table.source}: {column} was taken as a heading, which is that of column number "
            f"{index + 1}; column number {column} has the heading {table.header[position]!r}"
        )
    return index


def _guess_column(table: TextTable) -> int:
    """The column plainly named as PITs, or else the only one that could hold them."""
    columns = range(len(table.header))
    if len(columns) == 1:
        return 0
    plainly = any(fold(name) in _NAMES for name in table.header)
    candidates = [
        i
        for i in columns
        if _is_pit_name(table.header[i])
        or (not plainly and _could_be_pits([row[i] for row in table.rows]))
    ]
    if len(candidates) == 1:
        return candidates[0]
    listed = ", ".join(table.describe(i) for i in (candidates or columns)[:10])
    problem = "several columns could be the PITs" if candidates else "no column looks like PITs"
    raise InputError(f"{table.source}: {problem} ({listed}); choose one with --column")


def names_pits(heading: str) -> bool:
    """Whether a heading plainly says that its column holds PITs."""
    return len(heading) < 40 and fold(heading) in _NAMES


def _is_pit_name(name: str) -> bool:
    """Whether "pit" is a word of the name, as in looPIT_m1 but not in hospital."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=PIT)(?=[A-Z][a-z])", " ", name)
    words = re.split(r"[\W\d_]+", f"{name} {spaced}".casefold())
    return fold(name) in (*_NAMES, _WEAK_NAME) or any(map(_PIT_WORD.fullmatch, words))


def _heading_suits(table: TextTable, index: int) -> bool:
    """Whether the heading suggests PITs, or the table has no headings that anyone chose."""
    heading = table.header[index]
    alone = not any(name.strip("0123456789") for name in table.header if name != heading)
    return _is_pit_name(heading) or (alone and bool(_DEFAULT_HEADING.fullmatch(heading)))


def _could_be_pits(cells: list[str]) -> bool:
    """A few bad cells do not rule a column out: they are errors to report, not to pass over."""
    values = np.array([to_number(cell) for cell in cells])
    return bool(np.any((values > 0) & (values < 1)) and np.mean(np.abs(values - 0.5) > 0.5) <= 0.2)

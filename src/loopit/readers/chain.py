"""CmdStan's CSV output, and other tables of draws saved as text."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from tqdm import tqdm

from loopit.base.errors import InputError
from loopit.base.text import read_lines
from loopit.base.types import Array, Floats
from loopit.base.validate import warn
from loopit.readers.draws_table import holds_draws
from loopit.readers.sheet import (
    HEADER_WITHIN,
    Sheet,
    cell_number,
    delimiter_of,
    is_row,
    refuse_thousands,
    split_row,
)

_FIRST_DRAWS = 250
_SETTING = re.compile(r'"?#\s*(\w+) = (.*?)(?: \(Default\))?[\s,;"]*$')


@dataclass(frozen=True)
class Chain:
    """A file of draws, which follow ``warmup`` other rows."""

    sheet: Sheet
    warmup: int
    draws: int

    @property
    def path(self) -> Path:
        return self.sheet.path

    @property
    def generated(self) -> bool:
        return self.sheet.settings.get("method") == "generate_quantities"


def is_cmdstan(path: Path, column: str | None = None) -> bool:
    """Whether a text file begins as CmdStan's output or a table of draws does."""
    for line in islice(read_lines(path), HEADER_WITHIN):
        if "stan_version_major" in line or (is_row(line) and holds_draws(_names(line), column)):
            return True
        if is_row(line) and len(line) > 1000:  # no title is this long
            break
    return False


def read_chain(path: Path) -> Chain:
    """A file's header and numbers of rows: as its settings promise, or else as counted."""
    sheet = _header(path)
    settings = sheet.settings
    method = settings.get("method", "sample")
    if method not in ("sample", "generate_quantities"):
        raise InputError(f"{path} is the output of method={method}, not of MCMC sampling")
    if method == "sample" and all(
        settings.get(key, "").isdecimal() for key in ("num_samples", "num_warmup", "thin")
    ):
        saved = settings.get("save_warmup") in ("1", "true")
        saved = saved and settings.get("algorithm") != "fixed_param"
        thin = max(1, int(settings["thin"]))
        warmup = math.ceil(int(settings["num_warmup"]) / thin) if saved else 0
        draws = math.ceil(int(settings["num_samples"]) / thin)
    else:
        warmup = draws = 0
        for _, line in sheet.lines():
            draws += is_row(line)
            if line.startswith("# Adaptation terminated"):
                warmup, draws = draws, 0
    if not draws:
        raise InputError(f"{path} has no draws after warm-up")
    return Chain(sheet, warmup, draws)


def _names(line: str) -> list[str]:
    return [name.strip() for name in split_row(line, delimiter_of(line))]


def _header(path: Path) -> Sheet:
    settings: dict[str, str] = {}
    for number, line in enumerate(islice(read_lines(path), HEADER_WITHIN), 1):
        if setting := _SETTING.match(line):
            settings.setdefault(setting[1], setting[2])  # the first "file" is the data's
        elif is_row(line) and ("method" in settings or holds_draws(_names(line))):
            sheet = _widened(Sheet(path, _names(line), delimiter_of(line), number, settings))
            refuse_thousands(sheet)
            return sheet
    raise InputError(f"{path} has no row of column names: it is truncated, or not from CmdStan")


def _widened(sheet: Sheet) -> Sheet:
    """The sheet with a blank heading for each leading column that its writer gave none."""
    _, line = next(sheet.rows(), (0, ""))
    cells = split_row(line.rstrip(f"{sheet.delimiter} \n"), sheet.delimiter)
    extra = len(cells) - len(sheet.columns)
    if sheet.settings.get("method") == "generate_quantities":
        # With several chains in one process, Stan puts the parameters before the quantities.
        expected = sheet.settings.get("num_chains", "1") != "1"
    else:  # R's write.table gives its row names no heading.
        named = bool(cells) and (cell_number(cells[0]) is None or line.startswith(('"', "0", "1")))
        expected = extra == 1 and named and not sheet.settings
    return replace(sheet, columns=[""] * extra + sheet.columns) if expected else sheet


def check_match(first: Chain, other: Chain) -> None:
    """Refuse two files that are not chains of one fit."""
    mismatch = f"{other.path} does not match {first.path}"
    if other.sheet.columns != first.sheet.columns:
        odd = sorted(set(other.sheet.columns) ^ set(first.sheet.columns))
        how = f"only one has the column {odd[0]}" if odd else "their columns are in another order"
        raise InputError(f"{mismatch}: {how}")
    if other.draws != first.draws:
        raise InputError(f"{mismatch}: it has {other.draws} draws, not {first.draws}")
    model, data = (
        {c.sheet.settings.get(key) for c in (first, other)} - {None} for key in ("model", "file")
    )
    if len(model) > 1:
        raise InputError(f"{mismatch}: they come from different models")
    if len(data) > 1:
        warn(f"{other.path} and {first.path} name different data files; are they one fit?")


def fill(values: Floats, at: Array, chains: Sequence[Chain], wanted: Array, progress: bool) -> None:
    """Put the ``wanted`` columns of every draw into the columns ``at`` of ``values``."""
    seen: dict[str, Path] = {}
    rows = iter(values)
    with tqdm(total=len(values), desc="Reading", unit="draw", disable=not progress, delay=1) as bar:
        for chain in chains:
            for number, line in _draws(chain):
                next(rows)[at] = chain.sheet.numbers(number, line, wanted)
                bar.update()
            last = np.array([cell_number(x) for x in split_row(line, chain.sheet.delimiter)], float)
            if (key := last.tobytes().hex()) in seen:
                raise InputError(f"{chain.path} holds the same chain as {seen[key]}")
            seen[key] = chain.path


def first_draws(chain: Chain, wanted: Array) -> Floats:
    """The ``wanted`` columns of a few draws."""
    rows = islice(_draws(chain), _FIRST_DRAWS)
    return np.array([chain.sheet.numbers(number, line, wanted) for number, line in rows])


def _draws(chain: Chain) -> Iterator[tuple[int, str]]:
    """Each row after warm-up. Ends in an error unless the file has exactly those promised."""
    count, expected = 0, chain.warmup + chain.draws
    for count, (number, line) in enumerate(chain.sheet.rows(), 1):
        where = f"{chain.path}, line {number}"
        if chain.sheet.settings and not line.endswith("\n"):
            raise InputError(f"{where}: the file is truncated in the middle of a draw")
        if count > expected:
            raise InputError(f"{where}: more than the {expected} draws that its settings promise")
        if count > chain.warmup:
            yield number, line
    if count < expected:
        raise InputError(f"{chain.path} is truncated: it has {count} of {expected} draws")

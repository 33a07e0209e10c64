"""CmdStan's CSV output, streamed so that only the variables in use are held in memory."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from tqdm import tqdm

from loopit.base.columns import column_layout
from loopit.base.errors import InputError
from loopit.base.text import read_lines
from loopit.base.types import Array, Floats
from loopit.base.validate import warn
from loopit.loo.pointwise import check_size
from loopit.readers.stored import StoredFit, warn_of_sampling

_SETTING = re.compile(r"#\s*(\w+) = (.*?)(?: \(Default\))?[\s,;]*$")
_LP = re.compile(r'(^|[,;\t])\s*"?lp__\b', re.IGNORECASE)
_HEADER_WITHIN = 200  # lines


@dataclass(frozen=True)
class _Chain:
    path: Path
    settings: dict[str, str]
    columns: list[str]
    delimiter: str
    header_line: int
    warmup: int = 0
    draws: int = 0


def is_cmdstan(path: Path) -> bool:
    """Whether a text file begins as CmdStan's output does."""
    return any(
        "stan_version_major" in line or _LP.search(line)
        for line in islice(read_lines(path), _HEADER_WITHIN)
    )


def read_cmdstan(paths: Sequence[Path], *, progress: bool = False) -> StoredFit:
    """The chains of one fit, without their warm-up."""
    chains = [_measured(_header(path)) for path in paths]
    first = chains[0]
    for chain in chains[1:]:
        _check_match(first, chain)
    source = str(first.path) + (f" and {len(chains) - 1} more" if len(chains) > 1 else "")
    layout = column_layout(first.columns, str(first.path))
    return StoredFit(source, tuple(layout), partial(_load, source, chains, layout, progress))


def _header(path: Path) -> _Chain:
    settings: dict[str, str] = {}
    for number, line in enumerate(islice(read_lines(path), _HEADER_WITHIN), 1):
        if setting := _SETTING.match(line):
            settings.setdefault(setting[1], setting[2])  # the first "file" is the data's
        elif _is_row(line) and ("method" in settings or _LP.search(line)):
            delimiter = next((mark for mark in ";\t" if mark in line), ",")
            columns = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return _Chain(path, settings, [name.strip() for name in columns], delimiter, number)
    raise InputError(f"{path} has no row of column names: it is truncated, or not from CmdStan")


def _is_row(line: str) -> bool:
    start = line.lstrip(' \t\n,;"')
    return bool(start) and not start.startswith("#")


def _body(chain: _Chain) -> Iterator[tuple[int, str]]:
    return islice(enumerate(read_lines(chain.path), 1), chain.header_line, None)


def _measured(chain: _Chain) -> _Chain:
    """The chain with its numbers of rows: as its settings promise, or else as counted."""
    settings = chain.settings
    method = settings.get("method", "sample")
    if method not in ("sample", "generate_quantities"):
        raise InputError(f"{chain.path} is the output of method={method}, not of MCMC sampling")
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
        for _, line in _body(chain):
            draws += _is_row(line)
            if line.startswith("# Adaptation terminated"):
                warmup, draws = draws, 0
    if not draws:
        raise InputError(f"{chain.path} has no draws after warm-up")
    return replace(chain, warmup=warmup, draws=draws)


def _check_match(first: _Chain, other: _Chain) -> None:
    mismatch = f"{other.path} does not match {first.path}"
    if other.columns != first.columns:
        odd = sorted(set(other.columns) ^ set(first.columns))
        how = f"only one has the column {odd[0]}" if odd else "their columns are in another order"
        raise InputError(f"{mismatch}: {how}")
    if other.draws != first.draws:
        raise InputError(f"{mismatch}: it has {other.draws} draws, not {first.draws}")
    model, data = (
        {c.settings.get(key) for c in (first, other)} - {None} for key in ("model", "file")
    )
    if len(model) > 1:
        raise InputError(f"{mismatch}: they come from different models")
    if len(data) > 1:
        warn(f"{other.path} and {first.path} name different data files; are they one fit?")


def _load(
    source: str,
    chains: list[_Chain],
    layout: dict[str, Array],
    progress: bool,
    names: Collection[str],
) -> dict[str, Array]:
    wanted = {name: layout[name] for name in (*names, "lp__", "divergent__") if name in layout}
    length = chains[0].draws
    total = len(chains) * length
    for name, columns in wanted.items():
        check_size(f"{name} in {source}", (total, *columns.shape))
    draws = {name: np.empty((total, *columns.shape)) for name, columns in wanted.items()}
    seen: dict[bytes, Path] = {}
    with tqdm(total=total, desc="Reading", unit="draw", disable=not progress, delay=1) as bar:
        for c, chain in enumerate(chains):
            for s, row in enumerate(_rows(chain), c * length):
                for name, columns in wanted.items():
                    draws[name][s] = row[columns]
                bar.update()
            if (last := row.tobytes()) in seen:
                raise InputError(f"{chain.path} holds the same chain as {seen[last]}")
            seen[last] = chain.path
    lp = draws["lp__"].reshape(len(chains), length) if "lp__" in draws else None
    warn_of_sampling(source, lp, int(np.count_nonzero(draws.get("divergent__", 0))))
    return {name: draws[name] for name in names}


def _rows(chain: _Chain) -> Iterator[Floats]:
    """Each draw after warm-up. Ends in an error unless the file has exactly those promised."""
    count, expected = 0, chain.warmup + chain.draws
    for number, line in _body(chain):
        if not _is_row(line):
            continue
        where = f"{chain.path}, line {number}"
        if chain.settings and not line.endswith("\n"):
            raise InputError(f"{where}: the file is truncated in the middle of a draw")
        count += 1
        if count > expected:
            raise InputError(f"{where}: more than the {expected} draws that its settings promise")
        if count > chain.warmup:
            yield _numbers(line, chain, where)
    if count < expected:
        raise InputError(f"{chain.path} is truncated: it has {count} of {expected} draws")


def _numbers(line: str, chain: _Chain, where: str) -> Floats:
    if chain.delimiter != ",":
        line = line.replace(",", ".")
    cells = line.replace('"', "").split(chain.delimiter)
    if len(cells) != len(chain.columns):
        raise InputError(
            f"{where}: {len(cells)} values for {len(chain.columns)} columns; "
            "the file is truncated or damaged"
        )
    try:
        return np.array(cells, dtype=float)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from error

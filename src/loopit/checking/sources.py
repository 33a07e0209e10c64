"""Telling what a user has given: PIT values, a finished fit, or a Stan program."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.text import decode, read_text
from loopit.base.types import Floats
from loopit.base.validate import as_probabilities
from loopit.readers.arviz import is_arviz, is_netcdf, read_arviz, read_netcdf
from loopit.readers.cmdstan import is_cmdstan, read_cmdstan
from loopit.readers.pits import pit_table, table_pits
from loopit.readers.stored import StoredFit
from loopit.readers.table import Table, frame_table, is_frame

MAX_PITS = 5_000_000


@dataclass(frozen=True)
class GivenPits:
    """``table`` holds the columns that came with the values, row for row."""

    values: Floats
    source: str
    table: Table | None = None


def identify(source: Any, column: str | None, progress: bool) -> GivenPits | StoredFit | Path:
    """PITs, a fit, or the path of a Stan program to sample."""
    if isinstance(source, str | os.PathLike):
        source = [source]
    elif type(source).__module__.startswith("cmdstanpy"):
        source = _cmdstanpy_files(source)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        return _from_files([Path(path) for path in source], column, progress)
    if is_arviz(source):
        return read_arviz(source)
    if isinstance(source, Mapping):
        return StoredFit.of("the arrays", source)
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "the stream")).replace("<stdin>", "standard input")
        content = source.read()
        return _from_text(
            decode(content.encode() if isinstance(content, str) else content, name), name, column
        )
    if is_frame(source):
        _check_count(len(source), "the data frame has", "rows")
        table = frame_table(source, "the data frame")
        return GivenPits(*table_pits(table, column), table)
    if column is not None:
        raise InputError("column: only for a table of PITs, which this input is not")
    return _from_array(source)


def existing(path: str | os.PathLike[str]) -> Path:
    if not _is_path(path):
        raise InputError(f"expected the path of a file, not a value of type {type(path).__name__}")
    if not Path(path).exists() or Path(path).is_dir():
        raise InputError(
            f"{path}: {'a folder, not a file' if Path(path).exists() else 'no such file'}"
        )
    return Path(path)


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _cmdstanpy_files(fit: Any) -> list[str]:
    """cmdstanpy reads its draws from CmdStan's files, and so does loopit."""
    files = getattr(getattr(fit, "runset", fit), "csv_files", None)
    if not files:
        raise InputError(f"a {type(fit).__name__} has no MCMC draws; pass the result of sample()")
    return list(files)


def _from_files(
    paths: list[Path], column: str | None, progress: bool
) -> GivenPits | StoredFit | Path:
    first, *others = map(existing, paths)
    if not others:
        if first.suffix.lower() == ".stan":
            return first
        if first.is_file() and is_netcdf(first):  # a pipe can be read only once, so not sniffed
            return read_netcdf(first)
        if not (first.is_file() and is_cmdstan(first)):
            return _from_text(read_text(first), str(first), column)
    for path in paths:
        if not is_cmdstan(path):
            raise InputError(
                f"{path} is empty or not CmdStan's output; several files must be the chains of "
                "one fit, and its data go after --data"
            )
    return read_cmdstan(paths, progress=progress)


def _from_text(text: str, name: str, column: str | None) -> GivenPits:
    _check_count(text.count("\n") - 1, f"{name} has", "lines")
    table = pit_table(text, name, column)
    return GivenPits(*table_pits(table, column), table)


def _from_array(source: Any) -> GivenPits:
    _check_count(source.size if isinstance(source, np.ndarray) else 0, "there are", "PIT values")
    values = as_probabilities(source)
    _check_count(values.size, "there are", "PIT values")
    if values.size != max(values.shape):
        raise InputError(
            f"an array of shape {values.shape} may be PITs or draws: flatten PITs with ravel(), "
            "and pass draws as log_lik= with cdf= or y_rep="
        )
    return GivenPits(values.ravel(), "the array")


def _check_count(count: int, subject: str, things: str) -> None:
    if count > MAX_PITS:
        raise InputError(f"{subject} {count:,} {things}, past the limit of {MAX_PITS:,}")

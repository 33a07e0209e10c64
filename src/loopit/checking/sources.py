"""Telling what a user has given: PIT values, a finished fit, or a Stan program."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.text import decode, read_text
from loopit.base.types import Floats
from loopit.base.validate import as_probabilities
from loopit.base.wording import option
from loopit.checking.saved import Saved, from_list, from_matrices, names_file
from loopit.loo.pointwise import numeric
from loopit.readers.arviz import is_arviz, is_netcdf, read_arviz, read_netcdf
from loopit.readers.binary import binary_format, read_binary
from loopit.readers.chain import is_cmdstan
from loopit.readers.cmdstan import read_cmdstan
from loopit.readers.draws_table import holds_draws, read_frame
from loopit.readers.matrices import ROLES, Matrix, as_observations, read_matrix
from loopit.readers.pits import pit_table, table_pits
from loopit.readers.stan_data import as_variables
from loopit.readers.stored import StoredFit
from loopit.readers.table import TextTable, frame_table, is_frame

MAX_PITS = 5_000_000


@dataclass(frozen=True)
class GivenPits:
    """``table`` holds the columns that came with the values, row for row.

    ``original`` is the data frame or array, which keeps its types and labels.
    """

    values: Floats
    source: str
    table: TextTable | None = None
    original: Any = None


def open_roles(source: Any, roles: Mapping[str, Any], data: Any) -> tuple[Any, dict[str, Any]]:
    """The source and the roles, once the arrays that were given as files have been read."""
    files = {
        role: existing(value)
        for role, value in roles.items()
        if role in ROLES and names_file(value, may_be_name=source is not None or role == "y")
    }
    roles = dict(roles)
    if "y" in files:
        roles["y"] = as_observations(read_matrix(files.pop("y"), "y").values)
    outcome = roles.get("y", "y")
    named = isinstance(outcome, str)
    saved = Saved(
        " and ".join(dict.fromkeys(map(str, files.values()))),
        None,
        outcome if named else "y",
        lambda: as_variables(data).get(outcome) if named else outcome,
    )
    if files and source is not None:
        raise InputError(f"with a source, {' and '.join(files)} must be named, not given as files")
    if source is None and (files or any(isinstance(roles.get(r), str) for r in ROLES[:-1])):
        matrices = {}
        for role in (role for role in ROLES[:-1] if role in roles):
            if role not in files and isinstance(roles[role], str):
                raise InputError(f"{roles[role]}: no such file, and no fit to hold such a variable")
            given = roles[role]
            matrices[role] = (
                read_matrix(files[role], role) if role in files else Matrix(numeric(given, role))
            )
        return from_matrices(saved, matrices), roles | {role: role for role in matrices}
    only = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if _is_path(only) and binary_format(Path(only)):
        return replace(saved, name=str(only), content=read_binary(Path(only))), roles
    return source, roles


def identify(source: Any, column: str | None, progress: bool) -> GivenPits | StoredFit | Path:
    """PITs, a fit, or the path of a Stan program to sample."""
    if isinstance(source, StoredFit):
        return source
    if isinstance(source, Saved):
        return _from_saved(source, column)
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
    if hasattr(source, "to_pandas") and hasattr(source, "schema"):  # Arrow's and polars's tables
        source = source.to_pandas()
    if is_frame(source):
        return _from_frame(source, "the data frame", column)
    return _from_array(source, "the array", column)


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
    sampled = getattr(fit, "previous_fit", None)  # of generated quantities
    return [*files, *(_cmdstanpy_files(sampled) if "MCMC" in type(sampled).__name__ else ())]


def _from_files(
    paths: list[Path], column: str | None, progress: bool
) -> GivenPits | StoredFit | Path:
    first, *others = map(existing, paths)
    if not others:
        if first.suffix.lower() == ".stan":
            return first
        if first.is_file() and is_netcdf(first):  # a pipe can be read only once, so not sniffed
            return read_netcdf(first)
        if binary_format(first):
            return _from_saved(Saved(str(first), read_binary(first)), column)
        if not (first.is_file() and is_cmdstan(first, column)):
            return _from_text(read_text(first), str(first), column)
    for path in paths:
        if binary_format(path) or not is_cmdstan(path):
            raise InputError(
                f"{path} is empty or not CmdStan's output; several files must be the chains of "
                "one fit. Its data go after --data, and matrices after --log-lik and --y-rep"
            )
    return read_cmdstan(paths, progress=progress)


def _from_text(text: str, name: str, column: str | None) -> GivenPits:
    _check_count(text.count("\n") - 1, f"{name} has", "lines")
    table = pit_table(text, name, column)
    if holds_draws(table.header, column):
        raise InputError(f"{name} is a table of draws, which must be given as a file by its path")
    return GivenPits(*table_pits(table, column), table)


def _from_saved(saved: Saved, column: str | None) -> GivenPits | StoredFit:
    content = saved.content
    if isinstance(content, Mapping) and len(content) == 1:
        (only,) = content.values()
        content = only if np.ndim(only) == 1 else content  # a lone vector is not a fit
    if isinstance(content, Mapping):
        return from_list(saved)
    if is_frame(content):
        return _from_frame(content, saved.name, column)
    if np.ndim(content) > 1 and np.size(content) != max(np.shape(content)):
        raise InputError(
            f"{saved.name} holds one array, of shape {np.shape(content)}: give draws after "
            "--log-lik, with --y-rep and --y or with --cdf, and save PITs as a vector"
        )
    return _from_array(content, saved.name, column)


def _from_frame(frame: Any, name: str, column: str | None) -> GivenPits | StoredFit:
    if holds_draws([str(heading) for heading in frame.columns], column):
        return read_frame(frame, name)
    _check_count(len(frame), f"{name} has", "rows")
    table = frame_table(frame, name)
    return GivenPits(*table_pits(table, column), table, frame)


def _from_array(source: Any, name: str, column: str | None) -> GivenPits:
    if column is not None:
        raise InputError(f"{option('column')}: only for a table of PITs, which this input is not")
    _check_count(source.size if isinstance(source, np.ndarray) else 0, "there are", "PIT values")
    values = as_probabilities(source)
    _check_count(values.size, "there are", "PIT values")
    if values.size != max(values.shape):
        raise InputError(
            f"an array of shape {values.shape} may be PITs or draws: flatten PITs with ravel(), "
            "and pass draws as log_lik= with cdf= or y_rep="
        )
    return GivenPits(values.ravel(), name, original=source)


def _check_count(count: int, subject: str, things: str) -> None:
    if count > MAX_PITS:
        raise InputError(f"{subject} {count:,} {things}, past the limit of {MAX_PITS:,}")

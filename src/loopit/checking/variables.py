"""Finding the variables to check the PITs against, in the data or beside the PITs."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array
from loopit.checking.options import Options
from loopit.checking.outcome_leaks import follows, refusal, tells_censoring
from loopit.checking.recipe import Recipe
from loopit.checking.sources import GivenPits
from loopit.checking.variable_values import as_values, as_variable, check_paired, flag
from loopit.loo.pointwise import observed
from loopit.readers.stored import StoredFit
from loopit.readers.table import fold, to_number

#: The name of the observations' own order, unless a variable has it.
ROW = "row"
#: Values by name. None stands for those that are yet to be looked up, and at last for `ROW`.
Wanted = dict[str, Any]
_COLUMN = re.compile(r"(.+)\[\s*:?\s*,\s*(\d+)\s*\]")
_OUTCOMES = ("y", "yobs", "ytrue", "outcome", "response")


def as_wanted(against: Any) -> Wanted:
    """From a name, several names, or a mapping or data frame of names and values."""
    if against is None:
        return {}
    if hasattr(against, "iloc") and against.ndim == 1:
        against = {against.name: against} if against.name is not None else [against]  # a Series
    if hasattr(against, "items") and not hasattr(against, "dtype"):
        wanted = {}
        for name, values in against.items():
            if values is None or isinstance(values, str):
                raise InputError(f"against[{name!r}] must hold a value for each observation")
            if str(name) in wanted:
                raise InputError(f"against has two variables named {name!r}")
            wanted[str(name)] = values
        return wanted
    names = list(against) if isinstance(against, Iterable) else [against]
    if not all(isinstance(name, str) for name in names):
        raise InputError("against must be names, or values by name, as in against={'age': age}")
    return dict.fromkeys([against] if isinstance(against, str) else names)


def names_asked(wanted: Wanted) -> set[str]:
    """The names that will be looked up in the data, in lower case."""
    names = [name for name, given in wanted.items() if given is None]
    columns = filter(None, map(_COLUMN.fullmatch, names))
    return {name.casefold() for name in (*names, *(column[1] for column in columns))}


def with_labels(data: Mapping[str, Any], fit: StoredFit, wanted: Wanted) -> Mapping[str, Any]:
    """The data, and those coordinates of the fit's observations whose names the data lack."""
    if not names_asked(wanted):
        return data
    taken = {key.rpartition("/")[2].casefold() for key in data}
    return {**data, **{key: x for key, x in fit.labels().items() if key.casefold() not in taken}}


def find_in_data(
    data: Mapping[str, Any], recipe: Recipe, options: Options, shape: tuple[int, ...] | None = None
) -> Wanted:
    """A fit's variables, given the observations' ``shape``.

    Without it, this serves to refuse what can be refused before any sampling.
    """
    if options.one_fit and not recipe.has_cdf:
        raise InputError("--one-fit needs the CDF at each draw: give --family or --cdf")
    found, kept, beside = {}, recipe.scope.kept, recipe.beside(data)
    for name, given in options.against.items():
        key, found[name] = (None, given) if given is not None else _look_up(name, beside)
        if key is not None and key == recipe.y_name:
            raise refusal(name, "is the outcome")
        labelled = data.get(key or "", found[name])
        check_paired(name, labelled, str(recipe.y_name), data.get(str(recipe.y_name)))
        if given is not None:
            found[name] = recipe.beside({name: given})[name]
        own = _foreseen(recipe, options, name, found[name]) if shape is None else shape
        if own is None:
            continue
        variable, y = as_variable(name, found[name], own, kept), outcome_of(recipe, own)
        if found[name] is not None and y is not None and follows(variable, y):
            raise refusal(name, "is the outcome, or follows from it")
        if tells_censoring(variable, recipe.censoring(beside), kept):
            raise refusal(name, "tells which observations are censored, as the outcome does")
        found[name] = variable
    return found


def _foreseen(recipe: Recipe, options: Options, name: str, given: Any) -> tuple[int, ...] | None:
    """The observations' shape before sampling. A y that CDFs do not need may have another."""
    if recipe.y is None or (recipe.scope.kept is None and "omit" in options.marks):
        return None
    unsure = "cdf" in recipe.variables and not recipe.y_chosen
    return None if unsure and as_values(name, given).shape != recipe.y.shape else recipe.y.shape


def outcome_of(recipe: Recipe, shape: tuple[int, ...]) -> Array | None:
    """The outcome of the observations that are checked, if y is of those in ``shape``."""
    if recipe.y is None or recipe.y.size != math.prod(shape):
        return None
    return recipe.y.ravel()[ALL if recipe.scope.kept is None else recipe.scope.kept]


def find_beside(
    wanted: Wanted, data: Mapping[str, Any], pits: GivenPits, outcome: Array | None
) -> Wanted:
    """The variables, from the PITs' own table or else from the data."""
    found, table = dict(wanted), pits.table
    headings = [heading for heading in table.header if heading] if table else []
    for name in (name for name, given in wanted.items() if given is None):
        if table and fold(name) in map(fold, headings):
            found[name] = _cells(pits, table.find(name))
        elif table and name.isdecimal() and 1 <= int(name) <= len(table.header):
            found[name] = _cells(pits, int(name) - 1)
        else:
            found[name] = _look_up(name, data, headings)[1]
        if fold(name) in _OUTCOMES:
            raise refusal(name, "has the name of an outcome (rename it if it is none)")
    for name, values in found.items():
        check_paired(name, values, "the PITs", pits.original)
        found[name] = as_variable(name, values, (pits.values.size,))
        if values is not None and follows(found[name], pits.values):
            raise refusal(name, "holds the PITs, or follows from them")
        if values is not None and outcome is not None and follows(found[name], outcome):
            raise refusal(name, "is the outcome, or follows from it")
    return found


def outcome_beside(data: Mapping[str, Any], pits: GivenPits) -> Array | None:
    """The outcome, if the PITs' table or the data hold numbers under one of its usual names."""
    headings = pits.table.header if pits.table else ()
    for index in (i for i, heading in enumerate(headings) if fold(heading) in _OUTCOMES):
        assert pits.table is not None
        with suppress(InputError):
            return pits.table.numbers(index)
    for key in (key for key in data if fold(key) in _OUTCOMES):
        with suppress(InputError):
            if (y := observed(data[key])).size == pits.values.size:
                return y.ravel()
    return None


def pooled_columns(pits: GivenPits, wanted: Wanted) -> list[str]:
    """The headings of the columns that look like groups, and that the PITs are not checked by."""
    if pits.table is None:
        return []
    found, asked = [], set(map(fold, wanted))
    for index, heading in enumerate(pits.table.header):
        cells = {row[index] for row in pits.table.rows}
        if not heading or fold(heading) in (*asked, *_OUTCOMES):
            continue
        if 2 <= len(cells) <= min(20, pits.values.size / 5) and not any(
            to_number(cell) % 1 > 0 for cell in cells
        ):
            found.append(heading)
    return found


def _cells(pits: GivenPits, index: int) -> Any:
    """A column that is mostly numbers must be all numbers, so that a slip makes no groups."""
    table = pits.table
    assert table is not None
    if pits.original is not None:
        column = pits.original.iloc[:, index]
        if column.dtype.kind == "m" or column.dtype == "category" or column.isna().any():
            return column  # which text would not show
    cells = table.text(index)
    numeric = np.mean([np.isfinite(to_number(cell)) for cell in cells]) > 0.9
    return table.numbers(index) if numeric else np.array(cells)


def _look_up(
    name: str, data: Mapping[str, Any], also: Iterable[str] = ()
) -> tuple[str | None, Any]:
    """A variable's key and values. ``X[,2]`` is the second column of a matrix."""
    for same in (str, str.casefold):
        keys = [key for key in data if same(name) in (same(key), same(key.rpartition("/")[2]))]
        if len(keys) > 1 and name not in keys:
            raise InputError(f"{flag(name)}: it could be {' or '.join(keys)}")
        if keys:
            key = name if name in keys else keys[0]
            if data[key] is None:
                raise InputError(f"{flag(name)}: it has no values in the data")
            return key, data[key]
    if column := _COLUMN.fullmatch(name):
        owner, matrix = _look_up(column[1], data)
        shape = as_values(name, matrix).shape
        if len(shape) != 2 or not 1 <= int(column[2]) <= shape[1]:
            raise InputError(f"{flag(name)}: {column[1]} has shape {shape}")
        columns = matrix.iloc if hasattr(matrix, "iloc") else np.asanyarray(matrix)
        return owner, columns[:, int(column[2]) - 1]
    if name == ROW:
        return None, None
    known = ", ".join([*also, *data][:30]) or "none (give them with --data)"
    raise InputError(
        f"{flag(name)}: there is no such variable. Found: {known}; and {ROW} is the "
        "observations' order"
    )

"""A variable's values as numbers, dates or groups, paired with the observations."""

import math
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.base.validate import warn
from loopit.base.wording import option
from loopit.loo.pointwise import label
from loopit.readers.table import to_number
from loopit.uniformity.against import Variable

_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:[\d.]+)?(Z|[+-]\d\d:\d\d)?)?)?")
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null")
_QUANTITY = re.compile(r"\W{0,2}\d")  # as in 3/1/2026, 12:30, 5 mg and $1,200
_LEAST_OBSERVATIONS = 5
MANY = 10  # values, from which a test of groups is no substitute for one along their order


def as_variable(
    name: str, given: Any, shape: tuple[int, ...], kept: Array | None = None
) -> Variable:
    """Numbers and dates have an order. Text, true and false, and categories name groups."""
    n = int(np.prod(shape))
    kept = np.arange(n) if kept is None else kept
    if len(kept) < _LEAST_OBSERVATIONS:
        raise InputError(f"{flag(name)}: {len(kept)} observations are too few to check")
    values: Array = np.arange(1, n + 1) if given is None else as_values(name, given)
    places = _places(name, values.shape, shape)[kept]
    masked = np.broadcast_to(np.ma.getmask(given).ravel(), values.size)[places]
    categories = str(getattr(given, "dtype", "")) == "category"
    values = _typed(values.ravel()[places])
    text = values.dtype.kind == "U"
    absent = np.isin(np.char.lower(values), _MISSING) if text else ~np.isfinite(values)
    for index in kept[absent | masked][:1]:
        raise InputError(
            f"{flag(name)}: the value of observation {label(index, shape)} (counting from 1) "
            "is missing or not finite"
        )
    variable = Variable.of(name, values, values.dtype.kind not in "Ub" and not categories)
    if len(variable.values) == 1:
        raise InputError(f"{flag(name)}: it has the same value for every observation")
    if not variable.ordered and len(variable.values) == len(kept):
        raise InputError(
            f"{flag(name)}: it is not numbers or dates such as 2026-03-01, and as groups it "
            "has one observation in each"
        )
    if text and not categories:
        _question_groups(variable)
    return variable


def as_values(name: str, given: Any) -> Array:
    try:
        return np.asarray(given)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{flag(name)}: the values are not a rectangular array") from error


def flag(name: str) -> str:
    return f"{option('against')} {name}"


def check_paired(name: str, values: Any, owner: str, partner: Any) -> None:
    """Values are paired by position, so the labels of pandas and xarray must not say otherwise."""
    own, theirs = _axes(values), _axes(partner)
    if list(own) != list(theirs) and own.keys() == theirs.keys():
        raise InputError(
            f"{flag(name)}: it has dimensions {tuple(own)}, and {owner} {tuple(theirs)}; "
            "transpose it"
        )
    for axis in own.keys() & theirs.keys():
        labels, known = own[axis], theirs[axis]
        if labels is None or known is None or len(labels) != len(known) or labels.equals(known):
            continue
        if set(labels) == set(known):
            raise InputError(
                f"{flag(name)}: it has the labels of {owner} in another order, but values are "
                "paired by position; put them in one order, as with reindex"
            )


def _places(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Where each observation's value is. Those in a row, or in a column, may share one."""
    n, places = math.prod(shape), np.arange(math.prod(own)).reshape(own)
    if places.squeeze().shape in (tuple(size for size in shape if size > 1), (n,)):
        return places.ravel()
    if len(own) == 1 and shape.count(own[0]) == 1:
        places = places.reshape([size if size == own[0] else 1 for size in shape])
    if places.ndim == len(shape):
        with suppress(ValueError):
            return np.broadcast_to(places, shape).ravel()
    hint = f"; for one column, write {name}[,1]" if own[:-1] == (n,) else ""
    if len(own) == 1 and own[0] in shape:
        hint = ", since its length does not tell which axis it runs along"
    raise InputError(
        f"{flag(name)}: it has shape {own}, but needs a value for each observation, in shape "
        f"{shape}{hint}"
    )


def _axes(values: Any) -> dict[Any, Any]:
    if hasattr(values, "dims"):
        return {dim: getattr(values, "indexes", {}).get(dim) for dim in values.dims}
    return dict(enumerate(values.axes)) if hasattr(values, "iloc") else {}


def _question_groups(variable: Variable) -> None:
    """Text that was meant as numbers or dates must not pass unnoticed as the names of groups."""
    named, cells = flag(variable.name), variable.values.tolist()
    others = [x for x in cells if not (np.isfinite(_number(x)) or _DATE.fullmatch(x))]
    if others and len(cells) - len(others) >= max(MANY, len(others)):
        raise InputError(
            f"{named}: most of its values are numbers or dates, but {others[0]!r} is not. Correct "
            "it; or, if they all name groups, put a letter before each"
        )
    if sum(bool(_QUANTITY.match(cell)) for cell in cells) >= max(MANY, len(cells) / 2):
        warn(
            f"{named}: its values, such as {cells[0]!r}, were taken as {len(cells)} groups with no "
            "order. To test for a trend, give plain numbers, or dates such as 2026-03-01"
        )


def _typed(values: Array) -> Array:
    """Numbers or dates where all the values that are present are such, and otherwise text."""
    if values.dtype.kind in "biufMm":
        return values
    text = np.array([_text(value) for value in values])
    cells, codes = np.unique(text, return_inverse=True)
    present = ~np.isin(np.char.lower(cells), _MISSING)
    infinite = np.isin(np.char.lower(cells), ("inf", "-inf"))
    numbers = np.array([_number(cell) for cell in cells])
    if np.isfinite(numbers[present & ~infinite]).all():
        return numbers[codes]
    if all(map(_DATE.fullmatch, cells[present])):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # zones become UTC
            return np.where(present, cells, "NaT").astype("datetime64")[codes]
    return text


def _number(cell: str) -> float:
    """Outside a table, nothing tells whether a comma marks decimals or thousands."""
    return np.nan if "," in cell else to_number(cell)


def _text(value: Any) -> str:
    if isinstance(value, bytes):  # as netCDF stores text
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip()

"""The ways in which a user says which observations are censored, or are to be left out."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.base.wording import either, option
from loopit.families.censoring import LEFT, RIGHT
from loopit.loo.pointwise import label, numeric
from loopit.loo.scope import Scope

MARKS = ("omit", "left_censored", "right_censored")
_RANGES = re.compile(r"\d{1,12}(-\d{1,12})?(,\d{1,12}(-\d{1,12})?)*")


def scope_of(marks: Mapping[str, Any], shape: tuple[int, ...], data: Mapping[str, Any]) -> Scope:
    """``marks`` has, by keyword, a mask; numbers such as "1-10,15"; or "name" or "name=value"."""
    omit, left, right = (_mask(marks.get(key), option(key), shape, data) for key in MARKS)
    if omit.all():
        raise InputError(f"{option('omit')} leaves no observation to check")
    for index in np.flatnonzero(left & right & ~omit)[:1]:
        raise InputError(f"observation {label(index, shape)} cannot be censored on both sides")
    sides = (LEFT * left + RIGHT * right) * ~omit
    return Scope(np.flatnonzero(~omit) if omit.any() else None, sides if sides.any() else None)


def as_ranges(indices: Array) -> str:
    """Some observations as a mark, counting from 1."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _mask(mark: Any, flag: str, shape: tuple[int, ...], data: Mapping[str, Any]) -> Array:
    n = math.prod(shape)
    if mark is None:
        return np.zeros(n, bool)
    if not isinstance(mark, str):
        return _flags(numeric(mark, flag), flag, shape, "")
    if _RANGES.fullmatch(text := mark.replace(" ", "")):
        return _numbered(text, flag, n)
    name, equals, value = (part.strip() for part in mark.replace("==", "=").partition("="))
    keys = [name] if name in data else [key for key in data if key.rpartition("/")[2] == name]
    if not keys:
        raise InputError(
            f"{flag}: {mark!r} is neither observations' numbers, such as 1-10,15, nor a variable "
            f"of the data. Found: {', '.join(list(data)[:30]) or 'none'}"
        )
    if not equals:
        advice = f". Say which value marks them, as in {name}=1"
        return _flags(numeric(data[keys[0]], name), f"{flag}: {name}", shape, advice)
    found = _flags(_equal(data[keys[0]], name, value), f"{flag}: {name}", shape, "")
    if not found.any():
        raise InputError(f"{flag}: {name} is {value!r} for no observation")
    return found


def _numbered(text: str, flag: str, n: int) -> Array:
    mask = np.zeros(n, bool)
    for part in text.split(","):
        first, last = int(part.partition("-")[0]), int(part.rpartition("-")[2])
        if not 1 <= first <= last <= n:
            raise InputError(f"{flag}: {part} is not among the observations, which are 1 to {n}")
        mask[first - 1 : last] = True
    return mask


def _equal(values: Any, name: str, text: str) -> Array:
    try:
        numbers = numeric(values, name, gaps=True)
        number = float({"na": "nan", "true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return np.asarray(values, dtype=object).astype(str) == text
    return np.isnan(numbers) if math.isnan(number) else numbers == number


def _flags(values: Array, flag: str, shape: tuple[int, ...], advice: str) -> Array:
    n = math.prod(shape)
    if values.squeeze().shape not in (tuple(size for size in shape if size > 1), (n,)):
        raise InputError(
            f"{flag} has shape {values.shape}, but needs true or false for each observation, in "
            f"shape {shape}"
            + either("", '. For some observations by number, counting from 1, give "1-10,15"')
        )
    for index in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise InputError(
            f"{flag} must hold only true and false, or 1 and 0, but is {values.flat[index]:g} for "
            f"observation {label(index, shape)}{advice}"
        )
    return values.ravel() == 1

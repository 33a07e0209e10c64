"""Flat columns, as Stan and R name them, and the variables that they make up."""

import math
import re
from collections.abc import Sequence

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array

# Stan's x.1.2, R's x[1,2], and the x.1.2. that R's data.frame makes of it.
_ELEMENT = re.compile(r"(.+?)((?:\.\d{1,9})+\.?|\[\d{1,9}(?:, ?\d{1,9})*\])")

#: The indices and the position of each of a variable's columns.
Elements = list[tuple[tuple[int, ...], int]]


def column_layout(columns: Sequence[str], source: str) -> dict[str, Array]:
    """For each variable, the column of each of its elements, in the variable's own shape."""
    return {name: positions(found, name, source) for name, found in elements(columns).items()}


def elements(columns: Sequence[str]) -> dict[str, Elements]:
    """The columns of each variable."""
    found: dict[str, Elements] = {}
    for position, column in enumerate(columns):
        match = _ELEMENT.fullmatch(column)
        index = tuple(map(int, re.findall(r"\d+", match[2]))) if match else ()
        found.setdefault(match[1] if match else column, []).append((index, position))
    found.pop("", None)  # R's row names
    return found


def positions(found: Elements, name: str, source: str) -> Array:
    """A variable's columns in its own shape. Its indices count from 1, or all from 0."""
    found = sorted(found)
    first = 1 if any(found[0][0]) else 0
    indices = [tuple(i - first for i in index) for index, _ in found]
    shape = tuple(i + 1 for i in indices[-1])
    if math.prod(shape) != len(found) or indices != list(np.ndindex(shape)):
        raise InputError(f"{source}: some columns of {name} are missing or repeated")
    return np.reshape([position for _, position in found], shape)

"""Flat columns, as Stan and R name them, and the variables that they make up."""

import math
import re
from collections.abc import Sequence

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array

_ELEMENT = re.compile(r"(.+?)((?:\.\d+)+|\[[\d, ]+\])")


def column_layout(columns: Sequence[str], source: str) -> dict[str, Array]:
    """For each variable, the column of each of its elements, in the variable's own shape."""
    elements: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for position, column in enumerate(columns):
        match = _ELEMENT.fullmatch(column)
        index = tuple(int(i) - 1 for i in re.findall(r"\d+", match[2])) if match else ()
        elements.setdefault(match[1] if match else column, []).append((index, position))
    elements.pop("", None)  # R's row names
    layout = {}
    for name, found in elements.items():
        found.sort()
        indices = [index for index, _ in found]
        shape = tuple(i + 1 for i in indices[-1])
        if math.prod(shape) != len(found) or indices != list(np.ndindex(shape)):
            raise InputError(f"{source}: some columns of {name} are missing or repeated")
        layout[name] = np.reshape([position for _, position in found], shape)
    return layout

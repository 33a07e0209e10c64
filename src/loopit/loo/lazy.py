"""Draws that stay in their file until a block of them is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopit.base.types import Array


@dataclass(frozen=True)
class LazyDraws:
    """Stands in for an array of draws × dimensions.

    ``read`` takes the indices of some draws and of some observations, in row-major order.
    Indexing reads only what it must; NumPy's functions read the whole.
    """

    shape: tuple[int, ...]
    read: Callable[[Array, Array], Array]
    dtype = np.dtype(float)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def reshape(self, *shape: Any, order: str = "C") -> Any:
        """Stays lazy if the draws stay on the first axis."""
        new = np.broadcast_to(0, self.shape).reshape(*shape).shape
        if order == "C" and new[0] == len(self):
            return replace(self, shape=new)
        return np.asarray(self).reshape(new, order="C" if order == "C" else "F")

    def __getitem__(self, key: Any) -> Array:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is None or first is Ellipsis or sum(np.ndim(k) > 0 for k in (first, *rest)) > 1:
            return np.asarray(self)[key]
        draws = np.arange(len(self))[first]
        if self.ndim == 2 and len(rest) == 1 and isinstance(rest[0], slice):
            observations = np.arange(*rest[0].indices(self.shape[1]))
        else:
            observations = np.arange(self.size // len(self)).reshape(self.shape[1:])[tuple(rest)]
        values = self.read(np.ravel(draws), np.ravel(observations))
        return values.reshape(np.shape(draws) + np.shape(observations))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

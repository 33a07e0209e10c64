"""A Stan value at every draw, with where its elements came from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopit.base.types import Array
from loopit.stan.reading.syntax import Unreadable

RANK = {"": 0, "vector": 1, "row_vector": 1, "matrix": 2}
#: The bit of ``uses`` that all parameters share.
DRAWN = 1
#: An element of the data is known by its variable's number times this, plus its place within it.
STRIDE = 2**40
#: The place of a variable that is a single number.
ALONE = STRIDE - 1


@dataclass(slots=True)
class Value:
    """``data`` has the value's dimensions and then an axis of draws, of length 1 for a constant.

    ``kind`` is what its arrays hold: "" for numbers, or vectors or matrices. ``uses`` has a bit for
    each variable behind ``data``. ``ids`` tells which element of the data each element stands for
    (-1 for none), and ``seen`` what was observed there; it differs from ``data`` in a residual.
    ``logs`` holds for each element None, or log densities that are to be added to ``data``.
    ``owned`` says that no other value shares the arrays, so that they may be changed in place.
    A tuple has nothing but its ``members``.
    """

    data: Array
    kind: str = ""
    uses: int = 0
    ids: Array | None = None
    seen: Array | None = None
    logs: Array | None = None
    owned: bool = False
    members: tuple["Value", ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:-1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def whole(self) -> bool:
        return self.data.dtype.kind == "i"

    def flat(self) -> Array:
        """Elements × draws."""
        return self.data.reshape(self.size, self.data.shape[-1])

    def fixed(self) -> Array:
        """The value without its axis of draws, where it serves as a size or an index."""
        if self.uses & DRAWN:
            raise Unreadable("a size or an index depends on the parameters")
        if not self.whole and (self.data % 1).any():
            raise Unreadable("a size or an index is not a whole number")
        return self.data[..., 0].astype(int, copy=False)

    def __index__(self) -> int:
        plain = self.whole and not self.uses & DRAWN
        return self.data.item() if plain else int(self.fixed())


@dataclass(frozen=True)
class Unknown:
    """A variable that could not be computed, which matters only if the likelihood needs it."""

    why: Unreadable
    uses: int


def constant(data: Any, kind: str = "", uses: int = 0) -> Value:
    return Value(np.asarray(data)[..., None], kind, uses)


def as_tuple(members: Sequence[Value]) -> Value:
    for member in members:
        member.owned = False
    return Value(np.zeros(1), uses=uses_of(members), members=tuple(members))


def uses_of(values: Sequence[Value]) -> int:
    uses = 0
    for value in values:
        uses |= value.uses
    return uses


def boxed(item: object) -> Array:
    """An array without dimensions that holds any object."""
    box = np.empty((), object)
    box[()] = item
    return box


def _filled(value: Value, part: str) -> Array:
    found = getattr(value, part)
    return np.full(value.shape, _BLANK[part]) if found is None else found


_BLANK = {"ids": -1, "seen": np.nan, "logs": None}


def rearranged(move: Callable[..., Array], values: Sequence[Value], kind: str) -> Value:
    """Elements of the values, placed as ``move`` places arrays of their shapes."""
    ends = np.cumsum([value.size for value in values])
    places = [
        np.arange(end - v.size, end).reshape(v.shape) for v, end in zip(values, ends, strict=True)
    ]
    chosen = np.asarray(move(*places))
    draws = max(value.data.shape[-1] for value in values)
    rows = [np.broadcast_to(value.flat(), (value.size, draws)) for value in values]
    data = (np.concatenate(rows) if rows[1:] else rows[0]).take(chosen, axis=0)
    result = Value(data, kind, uses_of(values))
    for part in _BLANK:
        if any(getattr(value, part) is not None for value in values):
            joined = np.concatenate([_filled(value, part).ravel() for value in values])
            setattr(result, part, joined[chosen.ravel()].reshape(chosen.shape))
    return result


Index = int | Array


def _key(value: Value, indices: Sequence[Index], paired: bool) -> tuple[tuple[Any, ...], str]:
    """NumPy's index for Stan's, and the kind of the result. Paired indices run in step."""
    shape = value.shape
    if len(indices) > len(shape):
        raise Unreadable(f"a variable of shape {shape} has too many indices")
    several = [not isinstance(index, int) for index in indices]
    key = []
    for axis, index in enumerate(indices):
        if isinstance(index, int):
            inside = 0 < index <= shape[axis]
        else:
            inside = not index.size or (index.min() > 0 and index.max() <= shape[axis])
            index = index if paired else index.reshape(-1, *[1] * sum(several[axis + 1 :]))
        if not inside:
            raise Unreadable(f"an index is out of range for a variable of shape {shape}")
        key.append(index - 1)
    kept = [not paired and many for many in several] + [True] * (len(shape) - len(indices))
    if value.kind == "matrix":
        kind = ("", "row_vector", "vector", "matrix")[2 * kept[-2] + kept[-1]]
    else:
        kind = value.kind if value.kind and kept[-1] else ""
    return tuple(key), kind


def element(value: Value, indices: Sequence[Index], uses: int, paired: bool = False) -> Value:
    key, kind = _key(value, indices, paired)
    key = (*key, ...)
    part = Value(value.data[key], kind, value.uses | uses)
    if value.ids is not None and value.seen is not None:
        part.ids, part.seen = value.ids[key].copy(), value.seen[key].copy()
    if value.logs is not None:
        part.logs = value.logs[key].copy()
    if value.owned and part.data.base is not None:
        part.data = part.data.copy()
    return part


def with_element(value: Value, indices: Sequence[Index], new: Value, paired: bool = False) -> Value:
    """The value after an assignment to a part of it."""
    key = (*_key(value, indices, paired)[0], ...)
    if not value.owned:
        parts = {part: getattr(value, part) for part in ("data", *_BLANK)}
        value = replace(value, **{k: v.copy() for k, v in parts.items() if v is not None})
        value.owned = True
    if new.data.shape[-1] > value.data.shape[-1]:
        value.data = np.repeat(value.data, new.data.shape[-1], axis=-1)
    value.data[key] = new.data
    value.uses |= new.uses
    for part in _BLANK:
        if getattr(value, part) is not None or getattr(new, part) is not None:
            setattr(value, part, _filled(value, part))
            getattr(value, part)[key] = _filled(new, part)
    return value

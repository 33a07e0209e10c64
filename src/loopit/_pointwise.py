"""A fit's pointwise quantities, validated block by block so that no input is copied whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from loopit._types import Array, Floats
from loopit._validate import ROUNDING
from loopit.errors import InputError

#: The most draws × observations that one variable may have: 8 GB as float64.
MAX_VALUES = 10**9
_BLOCK_VALUES = 2**19
ALL = slice(None)


class Matrix(Protocol):
    """Draws × observations: an array, or something that computes a part of one when asked."""

    def __getitem__(self, part: tuple[slice, slice], /) -> Array: ...


@dataclass(frozen=True)
class Pointwise:
    """What LOO-PIT needs: ``log_lik``, and either ``cdf`` or ``y`` with ``y_rep``.

    ``shape`` is that of the observations, which are flattened in row-major order.
    """

    draws: int
    shape: tuple[int, ...]
    log_lik: Matrix
    cdf: Matrix | None = None
    cdf_below: Matrix | None = None
    y: Floats | None = None
    y_rep: Matrix | None = None

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    def block(self, name: str, observations: slice, draws: slice = ALL) -> Floats:
        """A validated copy of part of a variable, as observations × draws."""
        part = getattr(self, name)[draws, observations]
        values = np.array(part.T, dtype=float, order="C")
        is_cdf = name.startswith("cdf")
        valid = np.abs(values - 0.5) <= 0.5 + ROUNDING if is_cdf else np.isfinite(values)
        if not valid.all():
            row, column = np.argwhere(~valid)[0]
            raise InputError(
                f"{name} is {values[row, column]} for {self.name(observations, row)} "
                f"in draw {range(self.draws)[draws][column] + 1} (counting from 1); "
                f"it must be {'in [0, 1]' if is_cdf else 'finite'}"
            )
        return np.clip(values, 0, 1, out=values) if is_cdf else values

    def randomised_cdf(self, observations: slice, uniform: Floats, draws: slice = ALL) -> Floats:
        """The CDF, moved a share ``uniform`` of the way up its jump if it has one."""
        upper = self.block("cdf", observations, draws)
        if self.cdf_below is None:
            return upper
        lower = self.block("cdf_below", observations, draws)
        for row, _ in np.argwhere(lower > upper + 1e-6)[:1]:  # CmdStan may keep only six digits
            raise InputError(f"cdf_below exceeds cdf for {self.name(observations, row)}")
        return lower + uniform * (upper - lower)

    def name(self, observations: slice, row: int) -> str:
        return f"observation {label(range(self.n)[observations][row], self.shape)}"


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of ``length`` rows, each with few enough values to stay in cache."""
    step = max(1, _BLOCK_VALUES // width)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def label(index: int, shape: tuple[int, ...]) -> str:
    """An observation's position as Stan and R count, from 1: "7", or "[2,3]" in a matrix."""
    if len(shape) < 2:
        return str(index + 1)
    return "[" + ",".join(str(i + 1) for i in np.unravel_index(index, shape)) + "]"


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a variable that is past the limit, given its draws and dimensions."""
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{name} has {shape[0]:,} draws × {math.prod(shape[1:]):,} observations, past the "
            f"limit of {MAX_VALUES:,} values; thin the draws"
        )


def numeric(values: ArrayLike, name: str) -> Array:
    """``values`` as an array of real numbers, not copied if it is one. Masked values are NaN."""
    if values is None:
        raise InputError(f"{name} must be an array of numbers, not None")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        for position, value in enumerate(np.asarray(values, dtype=object).flat):
            if not isinstance(value, int | float | np.integer | np.floating):
                where = label(position, array.shape)
                raise InputError(f"{name} must hold numbers, but element {where} is {value!r}")
        array = array.astype(float)
    if np.ma.is_masked(values):
        return np.where(np.ma.asarray(values).mask, np.nan, array)
    return array


def observed(y: ArrayLike, name: str = "y") -> Floats:
    """The observations as finite floats, in their own shape."""
    values = np.atleast_1d(numeric(y, name)).astype(float)
    if values.size == 0:
        raise InputError(f"{name} is empty")
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"{name} is {values.flat[index]} for observation {label(index, values.shape)} "
            "(counting from 1); it must be finite"
        )
    return values


def from_arrays(log_lik: ArrayLike, y: ArrayLike | None, **others: ArrayLike | None) -> Pointwise:
    """Check that the other arrays match ``log_lik``, and flatten the observations."""
    given = {"log_lik": numeric(log_lik, "log_lik")}
    given |= {name: numeric(array, name) for name, array in others.items() if array is not None}
    shape = given["log_lik"].shape
    if len(shape) < 2 or 0 in shape:
        raise InputError(
            f"log_lik must be draws × observations, and not empty, but has shape {shape}"
        )
    check_size("log_lik", shape)
    for name, array in given.items():
        if array.shape != shape:
            raise InputError(f"{name} has shape {array.shape}, but log_lik has shape {shape}")
    values = None if y is None else observed(y)
    if values is not None and values.shape != shape[1:]:
        raise InputError(
            f"y has shape {values.shape}, but log_lik has {shape[0]} draws of shape {shape[1:]}"
        )
    return Pointwise(
        shape[0],
        shape[1:],
        y=None if values is None else values.ravel(),
        **{name: array.reshape(shape[0], -1) for name, array in given.items()},
    )

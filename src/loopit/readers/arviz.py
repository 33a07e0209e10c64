"""ArviZ's netCDF files, InferenceData and DataTree objects, read without ArviZ itself."""

import math
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array
from loopit.loo.lazy import LazyDraws
from loopit.loo.pointwise import check_size
from loopit.readers import blocks
from loopit.readers.labels import (
    DATA_GROUPS,
    DRAW_GROUPS,
    SAMPLE,
    Alignment,
    Groups,
    alignment,
    dimensions,
    observation_labels,
)
from loopit.readers.screen import STATISTICS, screen, unscreened
from loopit.readers.stored import StoredFit

_Opener = Callable[[], AbstractContextManager[Groups]]


@dataclass(frozen=True)
class _Unmatched:
    """Data whose labels disagree with the fit's, which is an error only if they are used."""

    message: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        raise InputError(self.message)


def is_netcdf(path: Path) -> bool:
    """Whether a file is netCDF, by its extension or its first bytes."""
    with path.open("rb") as stream:
        return path.suffix.lower() in (".nc", ".netcdf") or stream.read(4) == b"\x89HDF"


def is_arviz(source: object) -> bool:
    """Whether an object is an InferenceData or a DataTree."""
    return any(kind.__name__ in ("InferenceData", "DataTree") for kind in type(source).__mro__)


def read_arviz(tree: Any) -> StoredFit:
    """The fit in an InferenceData or a DataTree."""
    groups = {
        name: tree[name].variables
        for name in (tree.children if hasattr(tree, "children") else tree.groups())
    }
    fit = _read(f"the {type(tree).__name__}", lambda: nullcontext(groups))
    return replace(fit, tools=_tools(tree[name] for name in groups))


def read_netcdf(path: Path) -> StoredFit:
    """The fit in a file that ArviZ's ``to_netcdf`` wrote."""
    import h5netcdf

    fit = _read(str(path), partial(_opened, path))
    with h5netcdf.File(path, "r", phony_dims="sort") as file:
        return replace(fit, tools=_tools(file.groups.values()))


def _tools(groups: Iterable[Any]) -> tuple[str, ...]:
    """The tool that the groups name, or else the usual ones."""
    said = " ".join(str(group.attrs.get("inference_library", "")) for group in groups).lower()
    named = [tool for tool in ("PyMC", "NumPyro", "Stan") if tool.lower() in said]
    return tuple(named) or ("PyMC", "NumPyro", "Stan")


@contextmanager
def _opened(path: Path) -> Iterator[Groups]:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r", phony_dims="sort") as file:
            yield {name: group.variables for name, group in file.groups.items()}
    except OSError as error:
        raise InputError(f"{path} is truncated, or not a netCDF-4 file: {error}") from error


def _read(source: str, opener: _Opener) -> StoredFit:
    with opener() as groups:
        names = tuple(f"{key}/{name}" for key in DRAW_GROUPS for name in _sampled(groups, key))
        data = {
            f"{group}/{name}": _datum(source, groups, group, name)
            for group in DATA_GROUPS
            for name, variable in groups.get(group, {}).items()
            if name not in dimensions(variable)
        }
        unseen = unscreened(_sampled(groups, "sample_stats"))

    def labels() -> dict[str, Array]:
        with opener() as groups:
            return observation_labels(source, groups)

    load = partial(_load, source, opener)
    return StoredFit(source, names, load, data, unscreened=unseen, labels=labels)


def _sampled(groups: Groups, group: str) -> list[str]:
    variables = groups.get(group, {})
    return [name for name in variables if set(SAMPLE) <= set(dimensions(variables[name]))]


def _datum(source: str, groups: Groups, group: str, name: str) -> Array | _Unmatched:
    variable = groups[group][name]
    check_size(f"{group}/{name} in {source}", (1, *variable.shape))
    try:
        return alignment(source, groups, group, name).apply(_values(variable))
    except InputError as error:
        return _Unmatched(str(error))


def _load(source: str, opener: _Opener, names: Collection[str]) -> dict[str, Array]:
    with opener() as groups:
        draws = {key: _draws(source, opener, groups, key) for key in sorted(names)}
        statistics = {
            name: _by_chain(groups["sample_stats"][name])
            for name in _sampled(groups, "sample_stats")
            if name in STATISTICS
        }
        sizes = {_sizes(groups[key.partition("/")[0]][key.partition("/")[2]]) for key in names}
    if len(sizes) == 1:  # otherwise the variables are refused, as they cannot be paired
        # Statistics of other draws, as when only some groups were thinned, are screened apart.
        shape = next(iter(statistics.values())).shape[:2] if statistics else next(iter(sizes))
        screen(
            source,
            list(np.arange(math.prod(shape)).reshape(shape)),
            {name: x.reshape(math.prod(shape), -1) for name, x in statistics.items()},
            draws if shape in sizes else {},
        )
    return draws


def _sizes(variable: Any) -> tuple[int, ...]:
    return tuple(variable.shape[dimensions(variable).index(axis)] for axis in SAMPLE)


def _by_chain(variable: Any) -> Array:
    return np.moveaxis(_values(variable), [dimensions(variable).index(a) for a in SAMPLE], [0, 1])


def _draws(source: str, opener: _Opener, groups: Groups, key: str) -> Array:
    """A variable as draws × dimensions; one that is large and on disk stays there."""
    group, _, name = key.partition("/")
    variable = groups[group][name]
    inner = [
        n for n, a in zip(variable.shape, dimensions(variable), strict=True) if a not in SAMPLE
    ]
    count = math.prod(_sizes(variable))
    check_size(f"{key} in {source}", (count, *inner))
    if not count:
        raise InputError(f"{key} in {source} has no draws")
    aligned = alignment(source, groups, group, name)
    shape = [variable.shape[axis] for axis in aligned.axes]
    if not inner or math.prod(shape) <= blocks.MOST_HELD or getattr(variable, "_in_memory", False):
        return aligned.apply(_values(variable)).reshape(count, *shape[2:])
    return _lazy(source, opener, key, aligned)


def _lazy(source: str, opener: _Opener, key: str, aligned: Alignment) -> Array:
    """The file stays open for as long as the draws are in use."""
    group, _, name = key.partition("/")
    stack = ExitStack()
    variable = stack.enter_context(opener())[group][name]
    shape = [variable.shape[axis] for axis in aligned.axes]

    def part(*slices: slice) -> Array:
        own = dict(zip(aligned.axes, slices, strict=False))
        try:
            values = _values(variable, tuple(own.get(axis, ALL) for axis in range(len(shape))))
        except OSError as error:
            raise InputError(f"{key} in {source} is damaged: {error}") from error
        return values.transpose(aligned.axes)

    stored = variable.encoding.get("chunksizes") if hasattr(variable, "dims") else variable.chunks
    chunk = [stored[axis] if stored else 1 for axis in aligned.axes]
    read = blocks.Blocks(part, shape, chunk, aligned.orders)
    weakref.finalize(read, stack.close)
    return cast(Array, LazyDraws((shape[0] * shape[1], *shape[2:]), read))


def _values(variable: Any, part: Any = ...) -> Array:
    """A variable's values, with netCDF's missing-value marks and packing undone."""
    values, attributes = np.asarray(variable[part]), variable.attrs
    for key in ("_FillValue", "missing_value"):
        if key in attributes and (missing := values == attributes[key]).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return values

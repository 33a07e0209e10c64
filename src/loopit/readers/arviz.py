"""ArviZ's netCDF files, InferenceData and DataTree objects, read without ArviZ itself."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.loo.pointwise import check_size
from loopit.readers.stored import StoredFit, warn_of_sampling

_DRAW_GROUPS = ("log_likelihood", "posterior_predictive", "posterior")
_DATA_GROUPS = ("observed_data", "constant_data")
_SAMPLE = ("chain", "draw")

_Groups = Mapping[str, Mapping[str, Any]]  # each group's variables and coordinates


def is_netcdf(path: Path) -> bool:
    """Whether a file is netCDF, by its extension or its first bytes."""
    with path.open("rb") as stream:
        return path.suffix.lower() in (".nc", ".netcdf") or stream.read(4) == b"\x89HDF"


def is_arviz(source: object) -> bool:
    """Whether an object is an InferenceData or a DataTree."""
    return any(kind.__name__ in ("InferenceData", "DataTree") for kind in type(source).__mro__)


def read_arviz(tree: Any) -> StoredFit:
    """The fit in an InferenceData or a DataTree."""
    source = f"the {type(tree).__name__}"
    groups = {
        name: tree[name].variables
        for name in (tree.children if hasattr(tree, "children") else tree.groups())
    }
    return StoredFit(source, _names(groups), partial(_load, source, groups), _data(source, groups))


def read_netcdf(path: Path) -> StoredFit:
    """The fit in a file that ArviZ's ``to_netcdf`` wrote."""

    def load(names: Collection[str]) -> dict[str, Array]:
        with _opened(path) as groups:
            return _load(str(path), groups, names)

    with _opened(path) as groups:
        return StoredFit(str(path), _names(groups), load, _data(str(path), groups))


@contextmanager
def _opened(path: Path) -> Iterator[_Groups]:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r", phony_dims="sort") as file:
            yield {name: group.variables for name, group in file.groups.items()}
    except OSError as error:
        raise InputError(f"{path} is truncated, or not a netCDF-4 file: {error}") from error


def _dimensions(variable: Any) -> tuple[str, ...]:
    return tuple(variable.dims if hasattr(variable, "dims") else variable.dimensions)


def _names(groups: _Groups) -> tuple[str, ...]:
    return tuple(
        f"{group}/{name}"
        for group in _DRAW_GROUPS
        for name, variable in groups.get(group, {}).items()
        if set(_SAMPLE) <= set(_dimensions(variable))
    )


def _data(source: str, groups: _Groups) -> dict[str, Array]:
    return {
        f"{group}/{name}": _aligned(source, groups, group, name)
        for group in _DATA_GROUPS
        for name, variable in groups.get(group, {}).items()
        if name not in _dimensions(variable)
    }


def _load(source: str, groups: _Groups, names: Collection[str]) -> dict[str, Array]:
    draws = {}
    for key in names:
        values = _aligned(source, groups, *key.split("/", 1))
        draws[key] = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
    lp, diverging = (
        _aligned(source, groups, "sample_stats", name)
        if name in groups.get("sample_stats", {})
        else None
        for name in ("lp", "diverging")
    )
    warn_of_sampling(source, lp, 0 if diverging is None else int(np.count_nonzero(diverging)))
    return draws


def _aligned(source: str, groups: _Groups, group: str, name: str) -> Array:
    """A variable with chain and draw first, and its other axes as the first to have them does.

    Labelled arrays may be transposed or sorted differently and still mean the same.
    """
    variable = groups[group][name]
    own = _dimensions(variable)
    sizes = dict(zip(own, variable.shape, strict=True))
    draws = sizes.pop("chain", 1) * sizes.pop("draw", 1)
    check_size(f"{group}/{name} in {source}", (draws, *sizes.values()))
    ordered = [groups[key] for key in (*_DRAW_GROUPS, *_DATA_GROUPS, group) if key in groups]
    axes = (
        [axis for axis in _dimensions(other) if axis not in _SAMPLE]
        for variables in ordered
        for other in variables.values()
    )
    order = [axis for axis in _SAMPLE if axis in own]
    order += next(found for found in axes if set(found) == set(sizes))
    values = _values(variable).transpose([own.index(axis) for axis in order])
    for position, axis in enumerate(order):
        if axis in groups[group]:
            labels = _values(groups[group][axis])
            reference = _values(next(other[axis] for other in ordered if axis in other))
            if not np.array_equal(labels, reference) and sorted(labels) == sorted(reference):
                rank = np.argsort(np.argsort(reference, kind="stable"))
                values = values.take(np.argsort(labels, kind="stable")[rank], axis=position)
    return values


def _values(variable: Any) -> Array:
    """A variable's values, with netCDF's missing-value marks and packing undone."""
    values, attributes = np.asarray(variable[...]), variable.attrs
    for key in ("_FillValue", "missing_value"):
        if key in attributes and (missing := values == attributes[key]).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return values

"""Matching the labelled dimensions of ArviZ's groups, which may be in any order or disagree."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array

SAMPLE = ("chain", "draw")
DRAW_GROUPS = ("log_likelihood", "posterior_predictive", "posterior")
DATA_GROUPS = ("observed_data", "constant_data")
# Whose labels are the fit's own. Predictions may be of other rows, or of fewer draws.
_TRUSTED = ("log_likelihood", "observed_data", "posterior", "posterior_predictive", "constant_data")
_POINTWISE = ("log_likelihood", "posterior_predictive", "observed_data")

Groups = Mapping[str, Mapping[str, Any]]  # each group's variables and coordinates


@dataclass(frozen=True)
class Alignment:
    """The order to put a variable's ``axes`` in, and then by axis the positions to take."""

    axes: list[int]
    orders: dict[int, Array]

    def apply(self, values: Array) -> Array:
        values = values.transpose(self.axes)
        for axis, order in self.orders.items():
            values = values.take(order, axis=axis)
        return values


def dimensions(variable: Any) -> tuple[str, ...]:
    return tuple(variable.dims if hasattr(variable, "dims") else variable.dimensions)


def alignment(source: str, groups: Groups, group: str, name: str) -> Alignment:
    """What puts chain and draw first, and the other axes as the first to have them does.

    Labelled arrays may be transposed or sorted differently and still mean the same.
    """
    own = dimensions(groups[group][name])
    present = [key for key in (*DRAW_GROUPS, *DATA_GROUPS) if key in groups]
    shapes = (_observed(other) for key in present for other in groups[key].values())
    inner = _observed(groups[group][name])
    order = [axis for axis in SAMPLE if axis in own]
    order += next(found for found in shapes if found.keys() == inner.keys())
    twins = _twins(groups, group, name)
    orders = {}
    for position, axis in enumerate(order):
        if axis not in groups[group]:
            continue
        like = twins.get(axis, axis)
        coordinates = {key: groups[key][like] for key in present if like in groups[key]}
        if all(_stored_alike(groups[group][axis], other) for other in coordinates.values()):
            continue
        labels = _labels(groups[group][axis])
        others = {key: _labels(other) for key, other in coordinates.items()}
        trusted = next(key for key in _TRUSTED if key in others)
        if like != axis and (_is_default(labels) or _is_default(others[trusted])):
            continue
        if not _same_set(labels, others[trusted]):
            raise InputError(
                f"{source}: {group}/{name} has {_show(axis, labels)}, but {trusted} has "
                f"{_show(like, others[trusted])}. {_advice(axis, group)}"
            )
        reference = next(other for other in others.values() if _same_set(other, labels))
        if not np.array_equal(labels, reference):
            if len(set(labels.tolist())) < len(labels):
                raise InputError(
                    f"{source}: {group}/{name} has the labels of {axis!r} in another order than "
                    f"{trusted}, and some are repeated, so its rows cannot be matched"
                )
            orders[position] = np.argsort(labels)[np.argsort(np.argsort(reference))]
    return Alignment([own.index(axis) for axis in order], orders)


def observation_labels(source: str, groups: Groups) -> dict[str, Array]:
    """The coordinates of the observations' dimensions, in the order that `alignment` gives."""
    found: dict[str, Array] = {}
    for group in (key for key in ("log_likelihood", "observed_data") if key in groups):
        for name, variable in groups[group].items():
            own = dimensions(variable)
            axes = [axis for axis in _observed(variable) if axis in groups[group]]
            if name in own or set(axes) <= found.keys():
                continue
            with suppress(InputError):  # it is raised again if the variable is used
                aligned = alignment(source, groups, group, name)
                for axis in axes:
                    order = aligned.orders.get(aligned.axes.index(own.index(axis)), ALL)
                    found.setdefault(axis, _labels(groups[group][axis])[order])
    return found


def _observed(variable: Any) -> dict[str, int]:
    sizes = zip(dimensions(variable), variable.shape, strict=True)
    return {axis: size for axis, size in sizes if axis not in SAMPLE}


def _twins(groups: Groups, group: str, name: str) -> dict[str, str]:
    """The log-likelihood's names for the dimensions of an outcome that has its own for them."""
    own = _observed(groups[group][name])
    pointwise = {
        key: _observed(variable)
        for key, variable in groups.get("log_likelihood", {}).items()
        if set(SAMPLE) <= set(dimensions(variable))
    }
    other = pointwise.get(name) or (next(iter(pointwise.values())) if len(pointwise) == 1 else {})
    if group not in _POINTWISE or list(other.values()) != list(own.values()):
        return {}
    return {a: b for a, b in zip(own, other, strict=True) if a not in other and b not in own}


def _stored_alike(one: Any, other: Any) -> bool:
    """The usual case, which is quick to see."""
    values, others = np.asarray(one[...]), np.asarray(other[...])
    same_kind = values.dtype == others.dtype and one.attrs.get("units") == other.attrs.get("units")
    return bool(same_kind and np.array_equal(values, others))


def _labels(coordinate: Any) -> Array:
    """Labels as text, which is the same however netCDF stores them."""
    values = np.asarray(coordinate[...]).ravel()
    unit, since, start = str(coordinate.attrs.get("units", "")).partition(" since ")
    if since and values.dtype.kind in "iuf":  # each group counts time from a start of its own
        import pandas as pd

        try:
            values = (pd.Timestamp(start) + pd.to_timedelta(values, unit=unit)).to_numpy()
        except (ValueError, OverflowError):
            return np.array([f"{value} {unit} since {start}" for value in values])
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto")
    if values.dtype.kind == "f" and np.all(np.abs(values) < 2**53) and not np.any(values % 1):
        values = values.astype(np.int64)
    if values.dtype.kind in "OS":
        values = np.array(
            [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]
        )
    return values.astype(str)


def _same_set(labels: Array, others: Array) -> bool:
    return np.array_equal(labels, others) or np.array_equal(np.sort(labels), np.sort(others))


def _is_default(labels: Array) -> bool:
    """Whether labels only count from 0 or 1, as ArviZ's do where the user gave none."""
    counts = (np.arange(first, first + len(labels)).astype(str) for first in (0, 1))
    return any(np.array_equal(labels, count) for count in counts)


def _show(axis: str, labels: Array) -> str:
    shown = [label[:30] for label in labels[: 2 if len(labels) > 3 else 3]]
    shown += ["…", labels[-1][:30]] if len(labels) > 3 else []
    return f"{len(labels)} labels of {axis!r} ({', '.join(shown)})"


def _advice(axis: str, group: str) -> str:
    if axis in SAMPLE:
        return "They must come from the same draws: select the same ones in every group"
    if group == "posterior_predictive":
        return "Predictions of other rows cannot check the fit: predict the fitted observations"
    return "They must be the same observations; if they are, give them the same coordinates"

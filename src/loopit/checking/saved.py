"""A fit from arrays that were saved in files: one for each role, or all in one."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.loo.axes import holds_chains
from loopit.loo.pointwise import numeric
from loopit.readers.matrices import ROLES, Matrix, as_observations, plays
from loopit.readers.screen import NO_CHAINS, STATISTICS, screen, unscreened
from loopit.readers.stored import StoredFit
from loopit.readers.table import is_frame

_FILE = re.compile(r".\.(csv|tsv|txt|dat|json|gz|npy|npz|rds|rda|rdata|parquet)$", re.IGNORECASE)


@dataclass(frozen=True)
class Saved:
    """A file's content. ``outcome`` names y, and ``y`` fetches it, if it is given elsewhere."""

    name: str
    content: Any
    outcome: str = "y"
    y: Callable[[], Any] = lambda: None


def names_file(value: Any, may_be_name: bool) -> bool:
    """Whether a role is given as a file, not as a variable's name or as an array."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    is_path = value.startswith(("/", "./", "../")) or not may_be_name
    return bool(_FILE.search(value)) or (is_path and Path(value).exists())


def from_matrices(saved: Saved, matrices: Mapping[str, Matrix]) -> StoredFit:
    """The fit in one matrix for each role."""
    headed = [(role, list(m.headings)) for role, m in matrices.items() if any(m.headings)]
    for role, headings in headed[1:]:
        if headings != headed[0][1] and sorted(headings) == sorted(headed[0][1]):
            raise InputError(
                f"{saved.name}: {headed[0][0]} and {role} order their columns differently"
            )
    labelled = [m.chain for m in matrices.values() if m.chain is not None]
    if any(
        len(x) == len(labelled[0]) and np.any(x - x[0] != labelled[0] - labelled[0][0])
        for x in labelled
    ):
        raise InputError(f"{saved.name}: the files order their chains differently")
    arrays = {role: matrix.values for role, matrix in matrices.items()}
    return _fit(saved, arrays, {}, labelled[0] if labelled else None)


def from_list(saved: Saved) -> StoredFit:
    """The fit in arrays by name. Those that do not vary by draw are its data."""
    entries = {
        name: value.to_numpy() if is_frame(value) else value
        for name, value in saved.content.items()
    }
    arrays = {
        name: value
        for name, value in entries.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim
    }
    if saved.outcome in arrays:
        entries[saved.outcome] = as_observations(arrays.pop(saved.outcome))
    if not arrays:
        raise InputError(f"{saved.name} holds no arrays of draws")
    lead = _lead(arrays)
    counts = (len(lead), math.prod(lead.shape[:2]) if lead.ndim > 2 else len(lead))
    draws = {
        name: value
        for name, value in arrays.items()
        if len(value) in counts
        or (value.ndim > 2 and math.prod(value.shape[:2]) in counts)
        or any(plays(name, role) for role in ROLES[:-1])
    }
    data = {name: value for name, value in entries.items() if name not in draws}
    data |= {
        name: x for name, x in draws.items() if x.shape == np.shape(data.get(saved.outcome, 0))
    }
    data = {name: x[0] if np.shape(x) == (1,) else x for name, x in data.items() if _is_array(x)}
    return _fit(saved, draws, data, None)


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__")


def _lead(arrays: Mapping[str, Array]) -> Array:
    """The array that shows how the draws are laid out."""
    named = [value for name, value in arrays.items() if plays(name, "log_lik")]
    return max(named or arrays.values(), key=np.size)


def _fit(
    saved: Saved, arrays: Mapping[str, Array], data: Mapping[str, Any], chain: Array | None
) -> StoredFit:
    if sampled := _chain_axes(
        arrays, lambda: data[saved.outcome] if saved.outcome in data else saved.y()
    ):
        arrays = {name: _merged(value, sampled) for name, value in arrays.items()}
        chain = np.repeat(np.arange(min(sampled)), max(sampled))
    count = len(np.atleast_1d(_lead(arrays)))
    statistics = {name: x for name, x in arrays.items() if name in STATISTICS and len(x) == count}
    fit = replace(StoredFit.of(saved.name, arrays), data=data)
    if chain is None and not statistics:
        return fit
    labels = np.zeros(count) if chain is None else np.nan_to_num(chain)

    def load(names: Collection[str]) -> dict[str, Array]:
        draws = fit.load(names)
        if all(value.shape[:1] == labels.shape for value in draws.values()):  # or they are refused
            chains = [np.flatnonzero(labels == label) for label in np.unique(labels)]
            screen(saved.name, chains, statistics, draws)
        return draws

    return replace(
        fit, load=load, unscreened=NO_CHAINS if chain is None else unscreened(statistics)
    )


def _chain_axes(arrays: Mapping[str, Array], y: Callable[[], Any]) -> tuple[int, ...]:
    """The lengths of the first two axes, if they are chains and iterations in either order."""
    deep = [value for name, value in arrays.items() if value.ndim > 2 and value.size]
    if not deep:
        return ()
    lead = _lead(arrays) if _lead(arrays).ndim > 2 else max(deep, key=np.size)
    if (observations := y()) is not None:
        found = numeric(observations, "y", gaps=True).shape == lead.shape[2:]
    else:
        merged = (math.prod(lead.shape[:2]), *lead.shape[2:])
        found = any(value.shape == merged for value in arrays.values()) or holds_chains(lead)
    return lead.shape[:2] if found else ()


def _merged(values: Array, sampled: tuple[int, ...]) -> Array:
    """Chain after chain, as R's and cmdstanpy's matrices are. There are fewer chains than draws."""
    if values.shape[:2] not in (sampled, sampled[::-1]):
        return values
    by_chain = values.swapaxes(0, 1) if values.shape[0] > values.shape[1] else values
    return by_chain.reshape(math.prod(sampled), *values.shape[2:])

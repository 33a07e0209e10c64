"""A table with a row for each draw and a column for each element, as R's posterior makes."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from loopit.base.columns import elements, positions
from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.loo.pointwise import check_size
from loopit.readers.pits import names_pits
from loopit.readers.screen import LOG_LIK, STATISTICS, screen, unscreened
from loopit.readers.stored import StoredFit

# In turn posterior's, cmdstanpy's and ArviZ's.
_CHAIN = (".chain", "chain__", "chain")
_ITERATION = (".iteration", "iter__", "draw", ".draw", "draw__", "iteration")
#: The columns that say which draw a row is.
BOOKKEEPING = (*_CHAIN, *_ITERATION)
_SURE_SIGNS = {".chain", ".iteration", ".draw", "chain__", "draw__"}

#: Some columns, by position, of every row.
Reader = Callable[[Array], Floats]


def holds_draws(columns: Sequence[str], column: str | None = None) -> bool:
    """Whether these are the headings of draws, not of PITs, which may be in ``column``."""
    if any(name.lower() == "lp__" for name in columns):
        return True
    if column is not None or any(map(names_pits, columns)):
        return False
    return bool(_SURE_SIGNS.intersection(columns)) or any(
        len(found) > 1 and (LOG_LIK.match(name) or columns[found[0][1]].endswith("]"))
        for name, found in elements(columns).items()
        if not re.search("pit", name, re.IGNORECASE)
    )


def read_frame(frame: Any, source: str) -> StoredFit:
    """The draws in a data frame, whose index may hold the chains."""
    if set(getattr(getattr(frame, "index", None), "names", ())).intersection(_CHAIN):
        frame = frame.reset_index()
    columns = [str(name) for name in frame.columns]
    return table_fit(source, columns, lambda at: frame_numbers(frame, at, source), [len(frame)])


def frame_numbers(frame: Any, wanted: Array, source: str) -> Floats:
    """Some of a data frame's columns. Chains may be labelled by text."""
    values = np.empty((len(wanted), len(frame)))
    for row, position in zip(values, wanted, strict=True):
        column, name = frame.iloc[:, position], str(frame.columns[position])
        try:
            row[:] = column.to_numpy(dtype=float, na_value=np.nan)
        except (ValueError, TypeError) as error:
            if name not in _CHAIN:
                raise InputError(f"{source}: the column {name!r} does not hold numbers") from error
            row[:] = column.factorize()[0]
    return values.T


def table_fit(
    source: str,
    columns: Sequence[str],
    read: Reader,
    lengths: Sequence[int],
    inspect: Callable[[list[Array], Mapping[str, Array]], None] | None = None,
    read_first: Callable[[Array], Floats] | None = None,
) -> StoredFit:
    """The fit in a table whose rows come from files of these ``lengths``.

    ``inspect`` may refuse the chains and draws, before they are screened. ``read_first`` reads
    the first few rows alone.
    """
    variables = elements([x.lower() if x[:1] == "." or x[-2:] == "__" else x for x in columns])
    if ".log_weight" in variables:
        raise InputError(f"{source} holds weighted draws; use posterior::resample_draws first")
    if not sum(lengths):
        raise InputError(f"{source} has no draws")
    scalars = {name for name, found in variables.items() if [i for i, _ in found] == [()]}
    # Beside Stan's own statistics, a name without its underscores is a variable of the model.
    stan = "lp__" in scalars
    statistics = [s for s in STATISTICS if s in scalars and (s.endswith("__") or not stan)]
    labels = [next((name for name in kind if name in scalars), "") for kind in (_CHAIN, _ITERATION)]

    def load(names: Collection[str]) -> dict[str, Array]:
        needed = dict.fromkeys((*names, *statistics, *filter(None, labels)))
        layout = {name: positions(variables[name], name, source) for name in needed}
        for name, found in layout.items():
            check_size(f"{name} in {source}", (sum(lengths), *found.shape))
        values = read(np.concatenate([found.ravel() for found in layout.values()]))
        parts = np.split(values, np.cumsum([found.size for found in layout.values()]), axis=1)
        loaded = {
            name: part.reshape(len(values), *found.shape)
            for (name, found), part in zip(layout.items(), parts, strict=False)
        }
        chains = _chains(source, lengths, *(loaded.get(label) for label in labels))
        draws = {name: loaded[name] for name in names}
        if inspect is not None:
            inspect(chains, draws)
        screen(source, chains, {name: loaded[name] for name in statistics}, draws)
        order = np.concatenate(chains)
        in_order = np.all(np.diff(order) == 1)
        return draws if in_order else {name: value[order] for name, value in draws.items()}

    def head(names: Collection[str]) -> dict[str, Array]:
        assert read_first is not None
        layout = {name: positions(variables[name], name, source) for name in names}
        return {name: read_first(at.ravel()).reshape(-1, *at.shape) for name, at in layout.items()}

    names = tuple(name for name in variables if name not in _SURE_SIGNS)
    first = None if read_first is None or any(labels) else head  # labels may reorder the rows
    return StoredFit(source, names, load, unscreened=unscreened(statistics), head=first)


def _chains(
    source: str, lengths: Sequence[int], chain: Floats | None, iteration: Floats | None
) -> list[Array]:
    """Each chain's rows, in the order in which they were drawn."""
    keys = [np.repeat(np.arange(len(lengths)), lengths), np.zeros(sum(lengths))]
    if chain is not None:
        keys[1] = np.nan_to_num(chain)
    ordered = chain is not None and iteration is not None and np.isfinite(iteration).all()
    within = iteration if ordered and iteration is not None else np.arange(sum(lengths))
    order = np.lexsort((within, *keys[::-1]))
    new = np.diff(np.array(keys)[:, order]).any(axis=0)
    if (~new & (np.diff(within[order]) == 0)).any():
        raise InputError(
            f"{source} has several rows for one iteration of a chain. It needs one row for each "
            "draw, with columns such as log_lik[1], as from posterior::as_draws_df"
        )
    return np.split(order, np.flatnonzero(new) + 1)

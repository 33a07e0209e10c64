"""A fit from text files of draws: sampled chains, standalone generated quantities, or both."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from loopit.base.columns import elements
from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.base.validate import warn
from loopit.readers.chain import Chain, check_match, fill, first_draws, read_chain
from loopit.readers.draws_table import table_fit
from loopit.readers.screen import has_warmup
from loopit.readers.stored import StoredFit


def read_cmdstan(paths: Sequence[Path], *, progress: bool = False) -> StoredFit:
    """The chains of one fit, without their warm-up.

    Generated quantities have a row for each row of their sampling file, warm-up included, and
    only that file says how many are warm-up. If it is not given, it is looked for.
    """
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    chains = [read_chain(path) for path in paths]
    generated = [chain for chain in chains if chain.generated]
    sampled = [chain for chain in chains if not chain.generated]
    given = bool(sampled)
    if generated:
        sampled = _paired(generated, sampled) if given else _found(generated)
    if generated and sampled:
        generated = [_without_warmup(*pair) for pair in zip(generated, sampled, strict=True)]
    parts = [part for part in (generated, sampled) if part]
    for first, *others in parts:
        for other in others:
            check_match(first, other)
    columns = [name for part in parts for name in part[0].sheet.columns]
    if len(parts) > 1:  # the new quantities take the place of any of the same name
        width, new = len(generated[0].sheet.columns), elements(generated[0].sheet.columns)
        for name, found in elements(sampled[0].sheet.columns).items():
            for _, position in found if name in new or not (given or name.endswith("__")) else ():
                columns[width + position] = ""
    return table_fit(
        source,
        columns,
        partial(_read, parts, progress),
        [chain.draws for chain in parts[0]],
        None if sampled else partial(_refuse_warmup, source, generated[0]),
        partial(first_draws, parts[0][0]) if len(parts) == 1 else None,
    )


def _read(parts: list[list[Chain]], progress: bool, wanted: Array) -> Floats:
    values = np.empty((sum(chain.draws for chain in parts[0]), len(wanted)))
    for chains in parts:
        width = len(chains[0].sheet.columns)
        if len(at := np.flatnonzero((wanted >= 0) & (wanted < width))):
            fill(values, at, chains, wanted[at], progress)
        wanted = wanted - width
    return values


def _fitted(chain: Chain) -> str:
    """The path of the sampling file behind generated quantities, as CmdStan was given it."""
    path = chain.sheet.settings.get("fitted_params", "")
    number = re.search(r"_(\d+)\.csv", chain.path.name)
    if chain.sheet.settings.get("num_chains", "1") == "1" or not number:
        return path
    if "," not in path:
        return f"{path.removesuffix('.csv')}_{number[1]}.csv"
    first = chain.sheet.settings.get("id", "")
    listed = dict(enumerate(path.split(","), int(first) if first.isdecimal() else 1))
    return listed.get(int(number[1]), path)


def _file_name(path: str | Path) -> str:
    return PureWindowsPath(path).name.removesuffix(".gz")  # splits at either kind of slash


def _paired(generated: list[Chain], sampled: list[Chain]) -> list[Chain]:
    """The sampling file of each file of generated quantities."""
    if len(generated) != len(sampled):
        raise InputError(
            f"there are {len(generated)} files of generated quantities, such as "
            f"{generated[0].path}, but {len(sampled)} sampling files; give one of each for a chain"
        )
    named = {_file_name(chain.path): chain for chain in sampled}
    wanted = [_file_name(_fitted(chain)) for chain in generated]
    if set(wanted) == set(named) and len(named) == len(sampled):
        return [named[name] for name in wanted]
    if len(set(wanted)) == len(wanted) and set(wanted) & set(named):
        odd = next(c for c, name in zip(generated, wanted, strict=True) if name not in named)
        raise InputError(f"{odd.path} was generated from {_fitted(odd)}, which was not given")
    warn(
        f"{generated[0].path} was generated from {_fitted(generated[0]) or 'an unnamed file'}, "
        "so the sampling files were paired with the generated quantities in the order given"
    )
    return sampled


def _found(generated: list[Chain]) -> list[Chain]:
    """The sampling files that generated quantities name, if all are still there."""
    found = []
    for chain in generated:
        named, folder = _fitted(chain), chain.path.parent
        beside = folder / _file_name(named)
        places = (folder / named, beside, Path(f"{beside}.gz"), Path(named))
        try:
            sampled = read_chain(next(path for path in places if path.is_file()))
        except (StopIteration, InputError, OSError):
            return []
        if sampled.generated:
            return []
        found.append(sampled)
    return found if len({chain.path for chain in found}) == len(found) else []


def _without_warmup(generated: Chain, sampled: Chain) -> Chain:
    if generated.draws not in (sampled.draws, sampled.warmup + sampled.draws):
        raise InputError(
            f"{generated.path} has {generated.draws} rows, but its sampling file {sampled.path} "
            f"has {sampled.warmup} of warm-up and {sampled.draws} draws; it is truncated, or "
            "comes from another fit"
        )
    return replace(generated, warmup=generated.draws - sampled.draws, draws=sampled.draws)


def _refuse_warmup(
    source: str, first: Chain, chains: list[Array], draws: Mapping[str, Array]
) -> None:
    if (name := has_warmup(chains, {}, draws)) is not None:
        raise InputError(
            f"{source}: the generated quantities seem to include saved warm-up, since {name} "
            "starts far from where it settles. Only the sampling files say how many rows to "
            f"drop: give them too ({_fitted(first) or 'fitted_params'} was not found)"
        )

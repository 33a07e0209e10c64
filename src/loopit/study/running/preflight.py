"""Tries users' DGPs, models and tests briefly, since a fault would otherwise show hours later."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError, LoopitWarning
from loopit.study.design.cell import Cell
from loopit.study.running import costs, replicate
from loopit.study.running.naming import ready_program
from loopit.study.running.plan import MAX_CHUNKS, Plan
from loopit.study.running.replicate import Record, cpu_seconds
from loopit.study.running.scoring import score
from loopit.study.storage.code_digest import is_own_file
from loopit.study.storage.file_digest import DIGESTED
from loopit.uniformity import bands, pairs
from loopit.uniformity.scores import SCORES

_TRIALS = 5  # some failures are the data's, and are counted in the run
_SWEEP_SECONDS = 3
_NOT_DATA = (".py", ".pyc", ".stan")
_MAX_OBSERVATIONS = {"envelope": bands.MAX_POINTS, "pitos": pairs.MAX_N}
_readers: list[set[Path]] = []


def check(plan: Plan) -> None:
    """What a dry run does too. It also times users' models, for their chunks' size and limits."""
    for entry in plan.entries:
        cell = entry.cell
        if not plan.scoring(cell).pairs:
            raise InputError(f"tests: none applies to the PITs of cell {cell.label}")
        _check_size(plan, cell, costs.observations(cell))  # hands a dataset to the model, too
        wanted = max(entry.replicates, *entry.extension.values(), 0)
        if not (cell.has_own_code and plan.missing(plan.main_folder(cell), wanted)):
            continue
        with _watching_files(f"the DGP or model of cell {cell.label}"):
            _try_dgp(cell)
            if cell.has_own_model and cell.backend == "stanli":
                plan.measured[cell.label] = try_model(cell, ready_program(cell, plan.folder))
    chunks = sum(entry.replicates / plan.chunk_size(entry.cell) for entry in plan.entries)
    if chunks > MAX_CHUNKS:
        raise InputError(
            f"the run has {chunks:,.0f} chunks, past the limit of {MAX_CHUNKS:,}; lower "
            "replicates or raise chunk_size"
        )
    for test, kinds in plan.config.tests.items():
        if test not in SCORES and kinds:
            with _watching_files(f"test {test}"):
                _try_test(test, kinds)


def sweep(plan: Plan) -> None:
    """Simulate the datasets that users' code has yet to meet, for a few seconds a cell."""
    for entry in plan.entries:
        if entry.cell.has_own_code:
            deadline = cpu_seconds() + _SWEEP_SECONDS
            gaps = plan.missing(plan.chunks_of(entry.cell, "data"), entry.replicates)
            for number in (n for gap in gaps for n in range(gap.start, gap.stop)):
                if cpu_seconds() > deadline:
                    break
                replicate.simulate(entry.cell, number)


def _check_size(plan: Plan, cell: Cell, n: int) -> None:
    for _, test in plan.scoring(cell).pairs:
        if n > _MAX_OBSERVATIONS.get(test, n):
            raise InputError(
                f"cell {cell.label} has {n:,} observations, but {test} takes at most "
                f"{_MAX_OBSERVATIONS[test]:,}; drop it with `tests: {{{test}: []}}`"
            )


def _same(first: Record, second: Record) -> bool:
    def content(record: Record) -> dict[str, bytes]:
        return {name: np.asarray(values).tobytes() for name, values in record.items()}

    return content(first) == content(second)


def _try_dgp(cell: Cell) -> None:
    if not _same(replicate.simulate(cell, 0), replicate.simulate(cell, 0)):
        raise InputError(f"DGP {cell.dgp} must draw all its random numbers from its rng argument")


def try_model(cell: Cell, program: Path | None) -> float:
    """Fit a dataset with one short chain. Returns a rough time for a full fit, in seconds."""
    # Were the draws as many as the observations, a parameter along the wrong axis would pass.
    draws = 101 + (costs.observations(cell) == 101)
    brief = replace(cell, settings=replace(cell.settings, chains=1, warmup=100, draws=draws))
    # These replicates have no entropy gap, which would spoil the timing.
    for number in range(replicate.ENTROPY_REPLICATES, replicate.ENTROPY_REPLICATES + _TRIALS):
        first = replicate.redo(brief, number, program)
        if not first["failure"]:
            break
    else:
        raise InputError(
            f"model {cell.model} fails on {_TRIALS} datasets of cell {cell.label}, "
            f"on the last with: {first['failure']}"
        )
    again = replicate.redo(brief, number, program)
    if not _same(first | {"seconds": 0}, again | {"seconds": 0}):
        raise InputError(f"model {cell.model} must draw all its random numbers from its rng")
    full = cell.settings
    return again["seconds"] * full.chains * (full.warmup + full.draws) / (100 + draws)


def _try_test(test: str, kinds: list[Any]) -> None:
    samples = np.random.default_rng(0).random((5, 100))
    if not np.array_equal(score(test, samples), score(test, samples)):
        raise InputError(f"test {test} must give the same PITs the same p-value each time")
    if any(kind.endswith("_rank") for kind in kinds):
        samples[:, :3] = 0, 1, 1
        try:
            score(test, samples)
        except InputError as error:
            raise InputError(f"{error}, on rank PITs, which can be tied, 0 or 1") from None


@contextlib.contextmanager
def _watching_files(reader: str) -> Iterator[None]:
    """Warn of a file that is read but is in no digest: a change to it would go unnoticed."""
    _listen()
    read: set[Path] = set()
    _readers.append(read)
    try:
        yield
    finally:
        _readers.pop()
    for path in sorted({path.resolve() for path in read} - DIGESTED):
        system = path.parts[1:2] in (("proc",), ("sys",), ("etc",), ("usr",))
        if path.is_file() and is_own_file(path) and not (system or path.suffix in _NOT_DATA):
            warnings.warn(
                f"{reader} reads {path}, and a change to that file will not redo its results; "
                "name the file in a parameter or in a constant of type Path",
                LoopitWarning,
                stacklevel=1,
            )


@cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        reading = event == "open" and _readers and "r" in (arguments[1] or "")
        if reading and isinstance(arguments[0], str | Path):
            _readers[-1].add(Path(arguments[0]))

    sys.addaudithook(hook)

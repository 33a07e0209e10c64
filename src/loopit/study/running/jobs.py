"""The jobs that work on one chunk. Each is given the chunk to write, whose path says the rest."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Dataset
from loopit.loo.pits import KINDS
from loopit.stan import cmdstan
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.running import replicate
from loopit.study.running.naming import DATA, load_cell, ready_program
from loopit.study.running.preflight import try_model
from loopit.study.running.replicate import Fitted, Record, as_columns, attempt, fit_model
from loopit.study.running.scoring import Scoring
from loopit.study.storage.chunks import Span, read_span, write_chunk

Fitter = Callable[..., Fitted]


def _locate(output: Path) -> tuple[Path, Span]:
    return output.parents[1], Span.parse(output.stem)


def read_datasets(folder: Path, span: Span) -> dict[int, Dataset]:
    """By replicate, from a cell's folder."""
    columns = read_span(folder / "data", span, lambda name: True)
    return {
        span.start + row: {name.removeprefix("data."): c[row] for name, c in columns.items()}
        for row in range(len(span))
    }


def simulate(output: Path) -> None:
    folder, span = _locate(output)
    cell = load_cell(folder, DATA)
    datasets = [replicate.simulate(cell, number) for number in range(span.start, span.stop)]
    layouts = [{k: (v.ndim, v.dtype.kind == "U") for k, v in data.items()} for data in datasets]
    if any(layout != layouts[0] for layout in layouts):
        raise InputError(f"DGP {cell.dgp} must return the same entries in every replicate")
    columns = {f"data.{name}": [data[name] for data in datasets] for name in datasets[0]}
    load_cell(folder, DATA)  # the DGP's files may have been edited meanwhile
    write_chunk(output, columns, compress=True)


def _fit_each(
    output: Path, work: Callable[[Fitter, int, Dataset], Record]
) -> tuple[Cell, list[Record]]:
    """Attempt every replicate of a chunk. What would fail them all stops the job instead."""
    folder, span = _locate(output)
    cell = load_cell(folder)
    if program := ready_program(cell, folder.parents[1]):
        cmdstan.load(program)
        if cell.has_own_model:  # it could not be tried before it was compiled
            try_model(cell, program)
    fitter = partial(fit_model, cell, program=program)
    datasets = read_datasets(folder, span)
    records = [attempt(partial(work, fitter, *item)) for item in datasets.items()]
    load_cell(folder)  # the Stan program is read at each fit, and may have been edited meanwhile
    if reasons := [record["failure"] for record in records if record["failure"]]:
        print(f"{len(reasons)} of {len(span)} fits failed in {output}; the first: {reasons[0]}")
    return cell, records


def fit(output: Path) -> None:
    cell, records = _fit_each(output, lambda fitter, *item: replicate.analyse(fitter(*item)))
    scalars = ["entropy_gap", *(f"score.upc.{test}" for test in cell.upc_tests)]
    write_chunk(output, as_columns(records, scalars, ["y_rep", *(f"pit.{k}" for k in KINDS)]))


def test(output: Path) -> None:
    folder, span = _locate(output)
    scoring = Scoring.load(output.parent)
    columns = read_span(folder / "fits", span, lambda name: name.startswith("pit."))
    write_chunk(output, scoring.apply({k.removeprefix("pit."): v for k, v in columns.items()}))


def independent(output: Path) -> None:
    """These PITs are quicker to draw again than to read, so only their scores are stored."""
    folder, span = _locate(output)
    cell, scoring = load_cell(folder), Scoring.load(output.parent)
    parts = []
    for start in range(span.start, span.stop, 5000):
        pits = replicate.simulate_independent(cell, start, min(start + 5000, span.stop))
        parts.append(scoring.apply({registry.INDEPENDENT: pits}))
    write_chunk(output, {name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def bootstrap(output: Path) -> None:
    """Refit each replicate's posterior predictive dataset."""
    folder, span = _locate(output)
    y_rep = read_span(folder / "fits", span, lambda name: name == "y_rep")["y_rep"]

    def work(fitter: Fitter, number: int, data: Dataset) -> Record:
        y = y_rep[number - span.start]
        if len(y) == 0:
            raise InputError("the replicate's own fit failed")
        return replicate.analyse_loo(fitter(number, data | {"y": y}, bootstrap=1))

    write_chunk(output, as_columns(_fit_each(output, work)[1], [], ["pit.loo_cdf"]))


def integrated(output: Path) -> None:
    """Draws are not stored, so this repeats each replicate's fit, draw for draw."""
    _, records = _fit_each(
        output, lambda fitter, *item: replicate.analyse_integrated(fitter(*item))
    )
    write_chunk(output, as_columns(records, [], ["pit.loo_integrated"]))

"""The jobs that work on one chunk. Each is given the chunk to write, whose path says the rest."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from loopit.base.errors import InputError
from loopit.base.types import Dataset
from loopit.loo.pits import KINDS
from loopit.study.design.cell import Cell
from loopit.study.running import replicate
from loopit.study.running.naming import load_cell, ready_program
from loopit.study.running.replicate import Fitted, Record, as_columns, attempt, fit_model
from loopit.study.storage import lineage
from loopit.study.storage.chunks import Span, is_result, read_span

Fitter = Callable[..., Fitted]


def simulate(output: Path) -> None:
    cell, span = load_cell(output.parent), Span.parse(output.stem)
    datasets = [replicate.simulate(cell, number) for number in range(span.start, span.stop)]
    layouts = [{k: (v.ndim, v.dtype.kind == "U") for k, v in data.items()} for data in datasets]
    if any(layout != layouts[0] for layout in layouts):
        raise InputError(f"DGP {cell.dgp} must return the same entries in every replicate")
    columns = {f"data.{name}": [data[name] for data in datasets] for name in datasets[0]}
    load_cell(output.parent)  # the DGP's files may have been edited meanwhile
    lineage.store(output, columns, {})


def fit(output: Path) -> None:
    def scalars(cell: Cell) -> list[str]:
        return ["entropy_gap", *(f"score.upc.{test}" for test in cell.upc_tests)]

    arrays = ["y_rep", *(f"pit.{kind}" for kind in KINDS)]
    _fit_each(output, lambda fitter, *item: replicate.analyse(fitter(*item)), arrays, scalars)


def bootstrap(output: Path) -> None:
    """Refit each replicate's posterior predictive dataset."""
    span = Span.parse(output.stem)
    y_rep = read_span(output.parents[1] / "fits", span, "y_rep".__eq__)["y_rep"]

    def work(fitter: Fitter, number: int, data: Dataset) -> Record:
        y = y_rep[number - span.start]
        if len(y) == 0:
            raise InputError("the replicate's own fit failed")
        return replicate.analyse_loo(fitter(number, data | {"y": y}, bootstrap=1))

    _fit_each(output, work, ["pit.loo_cdf"])


def one_fit(output: Path) -> None:
    """Draws are not stored, so this repeats each replicate's fit, draw for draw."""
    from loopit.study.running.one_fit import ONE_FIT_TESTS, analyse_one_fit

    scalars = [f"score.loo_cdf.{test}" for test in ONE_FIT_TESTS]
    _fit_each(output, lambda fitter, *item: analyse_one_fit(fitter(*item)), [], lambda _: scalars)


def integrated(output: Path) -> None:
    """This repeats each fit too."""
    analyse = replicate.analyse_integrated
    _fit_each(output, lambda fitter, *item: analyse(fitter(*item)), ["pit.loo_integrated"])


def _fit_each(
    output: Path,
    work: Callable[[Fitter, int, Dataset], Record],
    arrays: list[str],
    scalars: Callable[[Cell], list[str]] = lambda cell: [],
) -> None:
    """Attempt every replicate of a chunk. What would fail them all stops the job instead."""
    folder, stage, span = output.parents[1], output.parent.name, Span.parse(output.stem)
    cell = load_cell(output.parent)
    if program := ready_program(cell, folder.parents[1]):
        from loopit.stan.cmdstan import load
        from loopit.study.running.preflight import try_model

        load(program)
        if cell.has_own_model:  # it could not be tried before it was compiled
            try_model(cell, program)
    made_from = lineage.sources(folder, span, "data", *["fits"] * (stage != "fits"))
    columns = read_span(folder / "data", span, is_result)
    fitter, records = partial(fit_model, cell, program=program), []
    for row in range(len(span)):
        data = {name.removeprefix("data."): column[row] for name, column in columns.items()}
        records.append(attempt(partial(work, fitter, span.start + row, data)))
    load_cell(
        output.parent
    )  # the Stan program is read at each fit, and may have been edited meanwhile
    if reasons := [record["failure"] for record in records if record["failure"]]:
        print(f"{len(reasons)} of {len(span)} fits failed in {output}; the first: {reasons[0]}")
    lineage.store(output, as_columns(records, scalars(cell), arrays), made_from)

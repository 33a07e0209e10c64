"""Collects the extension: calibrated tests and ``loo_integrated``, beside the paper's methods.

Calibration by refits uses the warp-speed bootstrap of Giacomini, Politis and White (2013): each
replicate contributes one refit, and a cell's refits together stand in for every replicate's own.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError, LoopitWarning
from loopit.base.types import Array, Floats
from loopit.study.design import registry
from loopit.study.running.scoring import score
from loopit.study.storage.finding import open_run
from loopit.study.storage.manifest import EXTENSION_STAGES, Manifest, StoredCell
from loopit.study.summaries import paired, rates, tabulate
from loopit.study.summaries.collect import makers, write_record, write_tables
from loopit.study.summaries.tabulate import Row, Scores
from loopit.uniformity.calibrated import calibrated_pvalue, simulated_envelope


def collect_extension(folder: Path) -> None:
    run = open_run(folder)
    cells = {label: cell for label, cell in run.cells.items() if cell.extension}
    if not cells:
        raise InputError("extension.experiments selects none of this run's cells")
    stages = {label: _stages(cell) for label, cell in cells.items()}
    made_by = makers(
        (run.chunks(cells[label], stage), replicates)
        for label in cells
        for stage, replicates in (stages[label] | {"tests": stages[label]["fits"]}).items()
    )

    @cache
    def scores_of(label: str) -> list[Scores]:
        paper = tabulate.read_scores(run, cells[label], stages[label]["fits"])
        return [paper, integrated_scores(run, cells[label])]

    rows: list[Row] = []
    failures: list[Row] = []
    diagnostics = []
    outcomes: dict[str, dict[paired.Column, Array]] = {}
    alpha = run.config.alpha
    for label, cell in cells.items():
        nulls = scores_of(cell.null) if cell.null in cells else [None, None]
        shared = outcomes.setdefault(cell.datasets, {})
        for scores, null in zip(scores_of(label), nulls, strict=True):
            rows += tabulate.rate_rows(cell, scores, null, alpha)
            shared |= tabulate.paired_outcomes(cell, scores, alpha)
        for test, pvalues, pool in _calibrated(run, cell):
            usable = ~np.isnan(pvalues)
            rows.append(
                tabulate.cell_columns(cell)
                | {"pit": "loo_cdf", "test": test, "alpha": alpha}
                | calibrated_rate(pvalues[usable], pool, alpha, int(np.sum(~usable)))
            )
            shared[label, "loo_cdf", test] = paired.outcomes(usable, pvalues[usable] <= alpha)
        for stage, replicates in stages[label].items():
            fits = tabulate.read_fits(run.chunks(cell, stage), replicates)
            diagnostics.append(tabulate.diagnostics_row(cell, stage.removesuffix("s"), fits))
            failures += tabulate.failure_rows(cell, stage.removesuffix("s"), fits)
    write_tables(folder / "extension", rows, diagnostics, failures)
    paired.write_paired(folder / "extension", outcomes.values())
    write_record(folder / "extension", run, list(cells.values()), made_by)


def _stages(cell: StoredCell) -> dict[str, int]:
    """The replicates of each stage that fits."""
    stages = {EXTENSION_STAGES[method]: count for method, count in cell.extension.items()}
    return {"fits": max(stages.values())} | stages


def _pits(run: Manifest, cell: StoredCell, stage: str, method: str, kind: str) -> list[Floats]:
    column = f"pit.{kind}"
    return tabulate.read_fits(run.chunks(cell, stage), cell.extension[method], column)[column]


def integrated_scores(run: Manifest, cell: StoredCell) -> Scores:
    if "integrated" not in cell.extension:
        return Scores({}, np.empty(0))
    kind = "loo_integrated"
    pits = _pits(run, cell, "integrated", "integrated", kind)
    tests = sorted(test for test, kinds in run.config.tests.items() if kind in kinds)
    values = {(kind, registry.short_name(test)): score(test, pits) for test in tests}
    return Scores(values, np.array([len(u) for u in pits]))


def refit_pvalues(run: Manifest, cell: StoredCell) -> tuple[dict[str, Floats], int]:
    """By test and replicate, with NaN for a failed fit; and the number of refits behind them."""
    if "calibrated" not in cell.extension:
        return {}, 0
    fits, refits = (_pits(run, cell, s, "calibrated", "loo_cdf") for s in ("fits", "bootstrap"))
    observed, simulated = ([u for u in pits if len(u)] for pits in (fits, refits))
    if len({len(u) for u in observed}) > 1:
        raise InputError(f"cell {cell.label} cannot be calibrated: its datasets vary in size")
    found = {}
    for test, pvalues in calibrated_pvalues(observed, simulated).items():
        found[test] = np.full(len(fits), np.nan)
        found[test][[len(u) > 0 and len(pvalues) > 0 for u in fits]] = pvalues
    return found, len(simulated)


def _calibrated(run: Manifest, cell: StoredCell) -> Iterator[tuple[str, Floats, int | None]]:
    """Each test's p-values, and the number of refits that they share. One-fit tests share none."""
    found, pool = refit_pvalues(run, cell)
    yield from ((test, pvalues, pool) for test, pvalues in found.items())
    if "one_fit" in cell.extension:
        columns = tabulate.read_fits(run.chunks(cell, "one_fit"), cell.extension["one_fit"])
        for name in (name for name in columns if name.startswith("score.")):
            yield name.split(".")[2], columns[name], None


def calibrated_rate(
    pvalues: Floats, pool: int | None, alpha: float, failed: int = 0
) -> dict[str, float]:
    """The Monte Carlo error includes that of a threshold that all replicates take from a pool."""
    if len(pvalues) == 0 or pool is None:
        return rates.summarise(pvalues <= alpha, failed)
    extra = rates.threshold_variance(lambda level: float(np.mean(pvalues <= level)), alpha, pool)
    return rates.summarise(pvalues <= alpha, failed, extra)


def calibrated_pvalues(observed: list[Floats], simulated: list[Floats]) -> dict[str, Floats]:
    """Each observed sample of LOO-PITs, ranked among the simulated ones."""
    if len(simulated) < 3:
        return {"pot_c_calibrated": np.empty(0), "envelope_calibrated": np.empty(0)}
    with warnings.catch_warnings(action="ignore", category=LoopitWarning):  # the counts are shown
        envelope = simulated_envelope(np.array(simulated)).pvalue(np.array(observed))
    pot_c = calibrated_pvalue(score("pot_c", observed), score("pot_c", simulated))
    return {"pot_c_calibrated": np.asarray(pot_c), "envelope_calibrated": np.asarray(envelope)}

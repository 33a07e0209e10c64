"""Collects the extension: calibrated tests and ``loo_integrated``, beside the paper's methods.

Calibration uses the warp-speed bootstrap of Giacomini, Politis and White (2013): each replicate
contributes one refit, and a cell's refits together stand in for every replicate's own.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError, LoopitWarning
from loopit.base.types import Floats
from loopit.study.design import registry
from loopit.study.design.grid import Entry
from loopit.study.running.plan import EXTENSION_STAGES, Plan
from loopit.study.running.scoring import score
from loopit.study.summaries import rates, tabulate
from loopit.study.summaries.collect import write_record, write_tables
from loopit.study.summaries.tabulate import Row, Scores
from loopit.uniformity.calibrated import calibrated_pvalue, simulated_envelope


def collect_extension(folder: Path) -> None:
    plan = Plan.load(folder)
    entries = {e.cell.label: e for e in plan.entries if e.extension}
    if not entries:
        raise InputError("extension.experiments selects none of this run's cells")

    @cache
    def scores_of(label: str) -> list[Scores]:
        entry = entries[label]
        paper = tabulate.read_scores(plan, entry, max(entry.extension.values()))
        return [paper, _integrated_scores(plan, entry)]

    rows: list[Row] = []
    failures: list[Row] = []
    diagnostics, stored = [], []
    for label, entry in entries.items():
        nulls = scores_of(entry.null) if entry.null in entries else [None, None]
        for scores, null in zip(scores_of(label), nulls, strict=True):
            rows += tabulate.rate_rows(entry, scores, null, plan.config.alpha)
        if "calibrated" in entry.extension:
            rows += _calibrated_rows(plan, entry)
        stages = {EXTENSION_STAGES[method]: count for method, count in entry.extension.items()}
        for stage, replicates in ({"fits": max(stages.values())} | stages).items():
            chunks = plan.cell_folder(entry.cell) / stage
            fits, name = tabulate.read_fits(chunks, replicates), stage.removesuffix("s")
            diagnostics.append(tabulate.diagnostics_row(entry, name, fits))
            failures += tabulate.failure_rows(entry, name, fits)
            stored.append((chunks, replicates))
    write_tables(folder / "extension", rows, diagnostics, failures)
    write_record(folder / "extension", plan, list(entries.values()), stored)


def _pits(plan: Plan, entry: Entry, stage: str, method: str, kind: str) -> list[Floats]:
    folder = plan.cell_folder(entry.cell) / stage
    return tabulate.read_fits(folder, entry.extension[method], f"pit.{kind}")[f"pit.{kind}"]


def _integrated_scores(plan: Plan, entry: Entry) -> Scores:
    if "integrated" not in entry.extension:
        return Scores({}, np.empty(0))
    kind = "loo_integrated"
    pits = _pits(plan, entry, "integrated", "integrated", kind)
    tests = sorted(test for test, kinds in plan.config.tests.items() if kind in kinds)
    values = {(kind, registry.short_name(test)): score(test, pits) for test in tests}
    return Scores(values, np.array([len(u) for u in pits]))


def _calibrated_rows(plan: Plan, entry: Entry) -> Iterator[Row]:
    observed, simulated = (
        [u for u in _pits(plan, entry, stage, "calibrated", "loo_cdf") if len(u)]
        for stage in ("fits", "bootstrap")
    )
    if len({len(u) for u in observed}) > 1:
        raise InputError(f"cell {entry.cell.label} cannot be calibrated: its datasets vary in size")
    alpha = plan.config.alpha
    for test, pvalues in calibrated_pvalues(observed, simulated).items():
        failed = entry.extension["calibrated"] - len(pvalues)
        summary = calibrated_rate(pvalues, len(simulated), alpha, failed)
        yield (
            tabulate.cell_columns(entry)
            | {"pit": "loo_cdf", "test": test, "alpha": alpha}
            | summary
        )


def calibrated_rate(pvalues: Floats, pool: int, alpha: float, failed: int = 0) -> dict[str, float]:
    """The Monte Carlo error includes that of the threshold, which all replicates share."""
    if len(pvalues) == 0:
        return rates.summarise(pvalues, failed)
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

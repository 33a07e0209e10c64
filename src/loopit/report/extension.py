"""The report of the extension: calibrated tests and ``loo_integrated``, neither in the paper."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.types import Floats
from loopit.plots.dots import dot_figure
from loopit.plots.methods import Method
from loopit.report import conclusions, diagnostics, paper
from loopit.report.conclusions import KINDS
from loopit.report.experiments import rates_table
from loopit.report.one_fit import differences_table, too_few_samples
from loopit.report.page import LeftOut, Picture, Section, publish
from loopit.report.panels import View, experiment_views, point, rate_picture
from loopit.report.run import Run, RunCell, number
from loopit.report.tables import Table
from loopit.report.text import describe, fixed, listed, rate_text, replicates_text

_REFITS = (Method("loo_cdf", "pot_c_calibrated"), Method("loo_cdf", "envelope_calibrated"))
_ONE_FIT = tuple(Method("loo_cdf", f"{test}_one_fit") for test in ("pot_c", "envelope", "moments"))
_PAPER = (*paper.POT_C, Method("loo_cdf", "envelope"), paper.PIET_C, paper.UPC_AD)
_COMPARED = (*_REFITS, *_ONE_FIT, *_PAPER)
_STAGES = dict(zip(KINDS, ("fit", "integrated"), strict=True))
_MOST_PANELS = 12


def report_extension(folder: Path) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/`` in the run's ``extension`` folder."""
    run = Run(folder / "extension")
    publish(run, extension_page(run))


def extension_page(run: Run) -> Section:
    introduction = (
        f"Run {run.name}, at α = {run.alpha:g}. Calibrated tests and loo_integrated are loopit's "
        "own additions. They are not in the paper of Tesso and Vehtari, and no number on this page "
        "is one of its results."
    )
    cells = [
        Section(f"experiment-{e.name}", e.title, [rates_table(run, e.cells, run.methods(e.cells))])
        for e in run.experiments
        if e.cells
    ]
    sections = [
        Section("calibrated", "Calibrated tests", _calibrated(run)),
        Section("integrated", "LOO with the group effect integrated out", _integrated(run)),
        Section("experiments", "Every experiment", cells),
        diagnostics.diagnostics_section(run),
        diagnostics.provenance_section(run),
    ]
    return Section("top", "Extension: beyond the paper", [introduction, *sections])


def _calibrated(run: Run) -> list[object]:
    refitted, one_fit = (
        [cell for cell in run.cells.values() if run.rate(cell, methods[0])]
        for methods in (_REFITS, _ONE_FIT)
    )
    cells = [cell for cell in run.cells.values() if cell in refitted or cell in one_fit]
    if not cells:
        return [LeftOut("Calibrated tests", "the config calibrates none of the run's cells.")]
    blocks: list[object] = []
    if refitted:
        blocks.append(
            "A calibrated test ranks the statistic of the LOO-PITs among those of refits to "
            "datasets simulated from the fitted model. Here each replicate gives one refit, and a "
            "cell's refits are pooled (the warp-speed bootstrap). The Monte Carlo errors include "
            "that of the pool."
        )
    if one_fit:
        blocks.append(
            "A one-fit test needs no refit: it ranks the statistic among null samples drawn from "
            "the replicate's own posterior, as loopit check does. The moments test looks at the "
            "spread, skew and tails of the PITs' normal scores."
        )
    needed = math.ceil(1 / run.alpha) - 1
    pools = [
        number(run.diagnostics.get((c.label, "bootstrap"), {}), "replicates") for c in refitted
    ]
    warning = ""
    if small := sum(pool < needed for pool in pools):
        warning = (
            f" In {small} of the {len(cells)} cells there are under {needed} refits, so a "
            "test calibrated by refits cannot reject there at all."
        )
    warning += too_few_samples(run, one_fit)
    nulls, others = [c for c in cells if c.is_null], [c for c in cells if not c.is_null]
    blocks.append(_calibrated_figure(run, nulls, others, warning))
    for kind, chosen in (("size", nulls), ("power", others)):
        if chosen:
            blocks.append(_calibrated_table(run, chosen, kind, warning))
    if one_fit and (differences := differences_table(run, one_fit)).records:
        blocks.append(differences)
    return blocks


def _calibrated_figure(
    run: Run, nulls: Sequence[RunCell], others: Sequence[RunCell], warning: str
) -> Picture | LeftOut:
    models = [cell.model for cell in nulls]
    ticks = [c.model if models.count(c.model) == 1 else describe(run, c) for c in nulls]
    size = [View("Size under true models", "", nulls, ticks, _COMPARED, False)] if nulls else []
    views = []
    for experiment in run.experiments:
        kept = replace(experiment, cells=[c for c in experiment.cells if c in (*nulls, *others)])
        for view in experiment_views(kept, _COMPARED):
            if not all(cell.is_null for cell in view.cells):
                title = ", ".join(dict.fromkeys([experiment.title, view.title]))
                views.append(replace(view, title=title))
    caption = "Not the paper's: the calibrated tests, beside its methods."
    if len(views) > _MOST_PANELS:
        caption += f" The last {len(views) - _MOST_PANELS} panels are left out; see the tables."
    title = "Size and power of the calibrated tests"
    return rate_picture(run, "calibrated", title, caption + warning, size, views[:_MOST_PANELS])


def _calibrated_table(run: Run, cells: Sequence[RunCell], kind: str, warning: str) -> Table:
    methods = [method for method in _COMPARED if any(run.rate(cell, method) for cell in cells)]
    rows = []
    for cell in cells:
        rates = [run.rate(cell, method) for method in methods]
        rows.append([describe(run, cell), replicates_text(rates), *map(rate_text, rates)])
    records = [record for cell in cells for record in _records(run, cell, methods)]
    header = ["Cell", "Replicates", *(method.label for method in methods)]
    title = f"{kind.title()} of the calibrated tests"
    return Table(title, _caption(run) + warning, header, rows, f"calibrated_{kind}", records)


def _caption(run: Run) -> str:
    return (
        f"An extension, not the paper's. Rejection rates at α = {run.alpha:g}, ± one Monte Carlo "
        "standard error."
    )


def _records(run: Run, cell: RunCell, methods: Sequence[Method]) -> list[dict[str, Any]]:
    return [
        {"cell": cell.label, "is_null": cell.is_null, **method._asdict(), "alpha": run.alpha}
        | asdict(rate)
        for method in methods
        if (rate := run.rate(cell, method))
    ]


def _integrated(run: Run) -> list[object]:
    cells = [cell for cell in run.cells.values() if (cell.label, "integrated") in run.diagnostics]
    tests = [m.test for m in run.methods(cells) if m.pit == "loo_integrated"]
    if not tests:
        return [LeftOut("loo_integrated", "the config applies no test to it in any cell.")]
    found = conclusions.conclusions(run, cells)
    blocks: list[object] = [
        "loo_integrated integrates out an observation's group effect before importance weighting, "
        "which makes the weights better behaved.",
        conclusions.statement(run, found),
    ]
    if changed := [c for c in found if c.verdict == conclusions.CHANGES]:
        blocks.append(conclusions.conclusions_table(run, changed, "What changes"))
    if found:
        title = "Every level and ordering"
        blocks.append(conclusions.conclusions_table(run, found, title, "integrated_conclusions"))
    shown = [test for test in ("pot_c", "piet_c", "ad") if test in tests] or tests[:3]
    tabled = [test for test in tests if test not in ("cvm", "watson")] or tests
    return [
        *blocks,
        _integrated_figure(run, cells, shown),
        _integrated_table(run, cells, tabled),
    ]


def _share(run: Run, cell: RunCell, kind: str) -> float:
    return number(run.diagnostics[cell.label, _STAGES[kind]], "high_pareto_k_share")


def _integrated_table(run: Run, cells: Sequence[RunCell], tests: Sequence[str]) -> Table:
    """A row for each cell and kind of PIT."""
    rows, records = [], []
    for cell, kind in itertools.product(cells, KINDS):
        methods, share = [Method(kind, test) for test in tests], _share(run, cell, kind)
        rates = [run.rate(cell, method) for method in methods]
        name = describe(run, cell) if kind == KINDS[0] else ""
        rows.append([name, kind, replicates_text(rates), *map(rate_text, rates), fixed(share, 4)])
        records += [r | {"high_pareto_k_share": share} for r in _records(run, cell, methods)]
    names = [Method(KINDS[0], test).test_name for test in tests]
    header = ["Cell", "PIT", "Replicates", *names, "Pareto k > 0.7"]
    caption = f"{_caption(run)} The last column is a share of all the observations."
    title = "loo_integrated beside loo_cdf"
    return Table(title, caption, header, rows, "integrated", records, labels=2, group=2)


def _integrated_figure(run: Run, cells: Sequence[RunCell], tests: Sequence[str]) -> Picture:
    def points(kind: str, test: str) -> Floats:
        return np.array([point(run.rate(cell, Method(kind, test))) for cell in cells])

    methods = [Method(kind, test) for test in tests for kind in KINDS]
    rates = {Method(KINDS[0], t).test_name: {k: points(k, t) for k in KINDS} for t in tests}
    shares = {k: np.array([[_share(run, cell, k)] * 3 for cell in cells]) for k in KINDS}
    rows = [describe(run, cell) + " (null)" * cell.is_null for cell in cells]
    counts = [replicates_text(run.rate(cell, method) for method in methods) for cell in cells]
    caption = (
        "Not the paper's: rejection rates, with 95% Monte Carlo intervals and a dashed line at "
        f"α = {run.alpha:g}, and the share of observations whose Pareto k exceeds 0.7. The "
        f"(PIT, test) pairs are {listed(f'({pit}, {test})' for pit, test in methods)}."
    )
    return Picture(
        "integrated",
        "Rates and Pareto k under the two PITs",
        caption,
        lambda: dot_figure(rows, counts, rates, shares, run.alpha),
    )

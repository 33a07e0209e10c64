"""The dependence among PITs, seen in the variance of their ECDF under a true model."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from loopit.base.types import Array, Floats
from loopit.plots.methods import PITS
from loopit.plots.rates import ALPHA_LINE, as_text, set_heading
from loopit.plots.style import COLOURS, PAGE_WIDTH
from loopit.report import paper
from loopit.report.page import LeftOut, Picture
from loopit.report.run import Row, Run, number
from loopit.report.text import count_range
from loopit.study.summaries.rates import Z

_KINDS = {"loo_cdf": ("vermilion", "o"), "posterior_cdf": ("black", "s"), "spp": ("grey", "v")}
_CAPTION = (
    "True models, with 95% Monte Carlo intervals; the dashed lines mark independence. Below: the "
    "variance across replicates of the PITs' ECDF at z, divided by z(1 − z)/n, its value for "
    "independent uniform PITs, and averaged over z = 0.05, 0.1, …, 0.95. Above: the mean "
    "correlation between two LOO-PITs' indicators of lying below z that this ratio implies, "
    "(ratio − 1)/(n − 1). The ECDF sums over every pair, so correlations that fade as 1/n need not "
    "bring the ratio to 1. Left: loo_cdf in every null cell, by fitted model; the cells differ in "
    "n as well as in p_loo."
)
Series = dict[str, list[Row]]


def dependence_figure(run: Run) -> Picture | LeftOut:
    title = "Dependence among the PITs"
    by_model: Series = {}
    for (_, kind), row in run.dependence.items():
        if kind == "loo_cdf" and number(row, "observations") > 1:
            by_model.setdefault(row["model"], []).append(row)
    if not by_model:
        return LeftOut(title, "it needs a fitted null cell with at least 2 usable replicates.")
    by_kind: Series = {}
    cells = sorted(paper.GAMM.cells(run), key=lambda cell: cell.parameters["m"])
    for kind, cell in itertools.product(_KINDS, cells):
        if (cell.label, kind) in run.dependence:
            by_kind.setdefault(kind, []).append(run.dependence[cell.label, kind])
    right = (
        "Right: the GAMM with k = 12, as its 50 groups grow."
        if by_kind
        else "The panels against n are left out: the run has no GAMM with the default settings."
    )
    return Picture("dependence", title, f"{_CAPTION} {right}", lambda: _draw(by_model, by_kind))


def _draw(by_model: Series, by_kind: Series) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 5.4))
    axes = figure.subplots(2, 1 + bool(by_kind), sharex="col", squeeze=False)
    looks = zip(itertools.cycle(COLOURS.values()), itertools.cycle("os^DvPX"))
    for (model, rows), (colour, marker) in zip(by_model.items(), looks, strict=False):
        x = _column(rows, "p_loo") / _column(rows, "observations")
        _points(axes[:, 0], x, rows, as_text(model, 22), color=colour, marker=marker, ls="none")
    _finish(axes[:, 0], "(a) Model complexity", "p_loo / n", by_model)
    for kind, rows in by_kind.items():
        colour, marker = _KINDS[kind]
        style = {"color": COLOURS[colour], "marker": marker, "ls": PITS[kind][0]}
        _points(axes[:, 1], _column(rows, "observations"), rows, kind, **style)
    if by_kind:
        _finish(axes[:, 1], "(b) Sample size", "Observations, n", by_kind)
    axes[0, 0].set_ylabel("Mean pairwise correlation")
    axes[1, 0].set_ylabel("ECDF variance ratio")
    top = max(1.1, *(ax.get_ylim()[1] for ax in axes[1]))
    for ax in axes[1]:
        ax.set_ylim(0, top)
    figure.align_ylabels()
    return figure


def _column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([number(row, name) for row in rows])


def _points(axes: Array, x: Floats, rows: Sequence[Row], label: str, **style: Any) -> None:
    """The ratio implies a correlation only for PITs that are each uniform, as LOO's nearly are."""
    ratio, reach = _column(rows, "variance_ratio"), Z * _column(rows, "mcse")
    style |= {"elinewidth": 0.8, "markersize": 4}
    if rows[0]["pit"] == "loo_cdf":
        others = _column(rows, "observations") - 1
        axes[0].errorbar(x, (ratio - 1) / others, reach / others, **style)
    axes[1].errorbar(x, ratio, reach, label=label, **style)


def _finish(axes: Array, title: str, xlabel: str, series: Series) -> None:
    counts = count_range(int(row["replicates"]) for rows in series.values() for row in rows)
    for independent, ax in enumerate(axes):
        ax.axhline(independent, **ALPHA_LINE)
    set_heading(axes[0], title, f"{counts} replicates")
    axes[1].set(xlabel=xlabel, xlim=(0, None))
    axes[1].legend(loc="upper center", bbox_to_anchor=(0.5, -0.24), ncols=2, columnspacing=1)

"""The dependence among PITs, seen in the variance of their ECDF under a true model."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopit.plots.methods import PITS
from loopit.plots.rates import ALPHA_LINE, as_text, set_heading
from loopit.plots.style import COLOURS, PAGE_WIDTH
from loopit.report import paper
from loopit.report.page import LeftOut, Picture
from loopit.report.run import Row, Run, number
from loopit.report.text import count_range

_KINDS = {"loo_cdf": ("vermilion", "o"), "posterior_cdf": ("blue", "s"), "spp": ("grey", "v")}


def dependence_figure(run: Run) -> Picture | LeftOut:
    title = "Dependence among the PITs"
    by_model: dict[str, list[Row]] = {}
    for (_, kind), row in run.dependence.items():
        if kind == "loo_cdf":
            by_model.setdefault(row["model"], []).append(row)
    if not by_model:
        return LeftOut(title, "it needs a fitted null cell with at least 2 usable replicates.")
    cells = sorted(paper.GAMM.cells(run), key=lambda cell: cell.parameters["m"])
    keys = {kind: [(cell.label, kind) for cell in cells] for kind in _KINDS}
    by_kind = {
        kind: rows
        for kind in _KINDS
        if (rows := [run.dependence[key] for key in keys[kind] if key in run.dependence])
    }
    caption = (
        "Under a true model, the variance across replicates of the PITs' ECDF at z, divided by "
        "z(1 − z)/n, its value for independent uniform PITs, and averaged over z = 0.05, 0.1, …, "
        "0.95. Independence gives 1, the dashed line; dependence of the kind that the paper "
        "derives gives less. Bars are 95% Monte Carlo intervals. (a) LOO-PITs (loo_cdf) in "
        "every null cell, one point each, by fitted model. "
    ) + (
        "(b) Three kinds of PIT for the GAMM with k = 12, as its 50 groups grow."
        if by_kind
        else "Panel (b) is left out: the run has no GAMM with k = 12 and the default settings."
    )
    return Picture("dependence", title, caption, lambda: _draw(by_model, by_kind))


def _draw(by_model: dict[str, list[Row]], by_kind: dict[str, list[Row]]) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 3.7))
    axes = figure.subplots(1, 1 + bool(by_kind), sharey=True, squeeze=False)[0]
    looks = zip(itertools.cycle(COLOURS.values()), itertools.cycle("os^DvPX"))
    for (model, rows), (colour, marker) in zip(by_model.items(), looks, strict=False):
        x = [number(row, "p_loo") / number(row, "observations") for row in rows]
        _points(axes[0], x, rows, color=colour, marker=marker, ls="none", label=as_text(model, 22))
    _finish(axes[0], "(a) Model complexity", "p_loo / n", by_model)
    axes[0].set(ylabel="ECDF variance / independent value", xlim=(0, None))
    for kind, rows in by_kind.items():
        x = [number(row, "observations") for row in rows]
        colour, marker = _KINDS[kind]
        style = {"color": COLOURS[colour], "marker": marker, "ls": PITS[kind][0]}
        _points(axes[1], x, rows, label=kind, **style)
    if by_kind:
        _finish(axes[1], "(b) Sample size", "Observations, n", by_kind)
        axes[1].set_xlim(0, None)
    axes[0].set_ylim(0, max(axes[0].get_ylim()[1], 1.1))
    return figure


def _points(ax: Axes, x: Sequence[float], rows: Sequence[Row], **style: Any) -> None:
    ratio, mcse = np.array([[number(r, "variance_ratio"), number(r, "mcse")] for r in rows]).T
    ax.errorbar(x, ratio, 1.96 * mcse, elinewidth=0.8, markersize=4, **style)


def _finish(ax: Axes, title: str, xlabel: str, series: dict[str, list[Row]]) -> None:
    counts = count_range(int(row["replicates"]) for rows in series.values() for row in rows)
    ax.axhline(1, **ALPHA_LINE)
    set_heading(ax, title, f"{counts} replicates")
    ax.set_xlabel(xlabel)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, columnspacing=1)

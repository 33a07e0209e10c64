"""Turns cells into panels of rates, and panels into captioned figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from loopit.plots.methods import Method
from loopit.plots.rates import Panel, rate_figure
from loopit.report.page import LeftOut, Picture
from loopit.report.paper import Scenario, as_in_r
from loopit.report.run import Rate, Run, RunCell, RunExperiment
from loopit.report.text import count_range, describe, listed, settings, symbol, value_text, varying
from loopit.study.summaries.rates import wilson


@dataclass(frozen=True)
class View:
    """What one panel should show: some methods' rates in some cells, one cell per tick."""

    title: str
    xlabel: str
    cells: Sequence[RunCell]
    ticks: Sequence[str]
    methods: Sequence[Method]
    joined: bool = True
    positions: Sequence[float] | None = None
    adjusted: bool = False


def along(x: str, title: str, cells: Sequence[RunCell], methods: Sequence[Method]) -> View:
    """Numbers in order, and categories as the config lists them."""
    values: list[Any] = ["default" if (v := cell.value(x)) is None else v for cell in cells]
    if len(set(values)) < len(values):  # they differ in something that the summaries omit
        return View(title, "Cell", cells, [cell.label for cell in cells], methods, joined=False)
    numeric = not any(isinstance(value, str) for value in values)
    order = sorted(range(len(cells)), key=values.__getitem__) if numeric else range(len(cells))
    ticks = [value_text(values[i]) for i in order]
    return View(title, symbol(x), [cells[i] for i in order], ticks, methods, joined=numeric)


def scenario_view(run: Run, scenario: Scenario, methods: Sequence[Method], title: str = "") -> View:
    methods = as_in_r(run, methods)
    view = along(scenario.x, title or scenario.title, scenario.cells(run), methods)
    if scenario.model == "none" and len(view.cells) > 1:
        view = replace(view, positions=[float(cell.parameters[scenario.x]) for cell in view.cells])
    return replace(view, xlabel=scenario.xlabel)


def experiment_views(experiment: RunExperiment, methods: Sequence[Method]) -> list[View]:
    """One view for each combination of the parameters that vary besides the axis's."""
    changing = varying(experiment.cells)
    x = experiment.x or next(iter(changing), "")
    others = [name for name in changing if name != x]
    groups: dict[tuple[Any, ...], list[RunCell]] = {}
    for cell in experiment.cells:
        groups.setdefault(tuple(map(cell.value, others)), []).append(cell)
    return [
        along(x, settings(cells[0], others) or experiment.title, cells, methods)
        for cells in groups.values()
    ]


@dataclass
class _Gaps:
    """What a figure could not show, for its caption."""

    panels: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        groups = {
            "Panels left out, for want of results": self.panels,
            "Not computed, in some or all panels": self.methods,
            "Every fit failed in": self.failed,
        }
        return [f"{k}: {'; '.join(dict.fromkeys(v))}." for k, v in groups.items() if v]


def rate_picture(
    run: Run, name: str, title: str, caption: str, *blocks: Sequence[View], lacking: str = ""
) -> Picture | LeftOut:
    """A figure of the views that have results. ``lacking`` explains why none might."""
    gaps = _Gaps()
    built = [[(view, _panel(run, view, gaps)) for view in block] for block in blocks]
    panels = [kept for block in built if (kept := [panel for _, panel in block if panel])]
    if not panels:
        reason = "the run has no rates for its cells and tests, at the default study's settings."
        return LeftOut(title, lacking or reason)
    shown = [view for block in built for view, panel in block if panel]
    methods = dict.fromkeys(m for block in panels for panel in block for m in panel.curves)
    sentences = [
        caption,
        f"Bands and bars are 95% Monte Carlo intervals; the thin dashed line is α = {run.alpha:g}.",
        f"The (PIT, test) pairs are {listed(f'({pit}, {test})' for pit, test in methods)}.",
        *gaps.sentences(),
    ]
    cells = [cell for view in shown for cell in view.cells]
    text = " ".join(filter(None, sentences))
    return Picture(name, title, text, lambda: rate_figure(panels, run.alpha), cells)


def _panel(run: Run, view: View, gaps: _Gaps) -> Panel | None:
    rates = {m: [run.rate(cell, m) for cell in view.cells] for m in view.methods}
    curves = {m: np.array([point(r, view.adjusted) for r in row]) for m, row in rates.items()}
    curves = {m: curve for m, curve in curves.items() if not np.isnan(curve).all()}
    for cell in view.cells:
        if not any(rate.replicates for rate in run.rates[cell.label].values()):
            gaps.failed.append(describe(run, cell))
    if not curves:
        gaps.panels.append(view.title)
        return None
    gaps.methods += [method.label for method in view.methods if method not in curves]
    only_nulls = all(cell.is_null for cell in view.cells)
    counts = count_range(rate.replicates for m in curves for rate in rates[m] if rate)
    ylabel = "Type I error" if only_nulls else "Rejection rate"
    return Panel(
        view.title,
        view.xlabel,
        "Size-adjusted power" if view.adjusted else ylabel,
        view.ticks,
        curves,
        f"{counts} replicates",
        nulls=() if only_nulls else [cell.is_null for cell in view.cells],
        joined=view.joined,
        positions=view.positions,
        full_range=not only_nulls,
    )


def point(rate: Rate | None, adjusted: bool = False) -> tuple[float, float, float]:
    """A rate and its 95% interval."""
    if rate is None:
        return math.nan, math.nan, math.nan
    if not adjusted:
        return rate.rate, rate.ci_low, rate.ci_high
    value = rate.size_adjusted_rate
    return value, *wilson(value, rate.size_adjusted_mcse, rate.replicates)

"""A section for every experiment, and a figure for each that the paper's figures do not cover."""

from collections.abc import Collection, Sequence

from loopit.plots.methods import TESTS, Method
from loopit.report import paper
from loopit.report.figures import ADJUSTED, INDEPENDENT_METHODS, adjusted
from loopit.report.page import LeftOut, Picture, Section
from loopit.report.panels import View, experiment_views, rate_picture
from loopit.report.run import Rate, Run, RunCell, RunExperiment
from loopit.report.tables import Table
from loopit.report.text import (
    MISSING,
    listed,
    rate_text,
    replicates_text,
    settings,
    varying,
    with_error,
)

_PANELS_PER_FIGURE, _MOST_FIGURES, _MOST_METHODS = 9, 4, 14


def experiment_section(
    run: Run, experiment: RunExperiment, covered: Collection[RunCell]
) -> Section:
    """``covered`` are the cells that the paper's figures and Table 1 show."""
    anchor, cells = f"experiment-{experiment.name}", experiment.cells
    title = experiment.title
    if not cells:
        return Section(anchor, title, [LeftOut(title, "none of the run's tests applies to it.")])
    first, methods = cells[0], run.methods(cells)
    shared = settings(first, (name for name in first.parameters if name not in varying(cells)))
    models = listed(dict.fromkeys(cell.model for cell in cells))
    model = "no model" if models == "none" else f"model {models}"
    summary = f"Experiment {experiment.name}: DGP {first.dgp}, {model}"
    blocks: list[object] = [f"{summary}; {shared}." if shared else f"{summary}."]
    own = [method for method in methods if method.test not in TESTS]
    is_ours = experiment.name in paper.EXPERIMENTS | paper.SENSITIVITY_EXPERIMENTS
    if own or not is_ours or any(c not in covered for c in cells):
        blocks += _figures(run, experiment, _to_draw(run, methods, own))
    blocks.append(rates_table(run, cells, methods))
    if any(r.size_adjusted_rate >= 0 for cell in cells for r in run.rates[cell.label].values()):
        blocks.append(rates_table(run, [c for c in cells if not c.is_null], methods, True))
    return Section(anchor, title, blocks)


def _to_draw(run: Run, methods: Sequence[Method], own: Sequence[Method]) -> list[Method]:
    """The usual comparison and the user's tests; or everything, if that is no more."""
    usual = [
        m for m in paper.as_in_r(run, (*paper.POWER_METHODS, *INDEPENDENT_METHODS)) if m in methods
    ]
    if len(methods) <= len(paper.POWER_METHODS) or not (usual or own):
        return list(methods[:_MOST_METHODS])
    first_of_each = {method.test: method for method in reversed(own)}.values()
    return [*usual, *(own if len(usual) + len(own) <= _MOST_METHODS else first_of_each)]


def _figures(
    run: Run, experiment: RunExperiment, methods: Sequence[Method]
) -> list[Picture | LeftOut]:
    views = experiment_views(experiment, methods)
    caption = "Rejection rates. The table below has every pair that was computed."
    figures = _paged(run, f"experiment_{experiment.name}", experiment.title, caption, views)
    if any(cell.is_null for cell in experiment.cells):
        name, title = f"size_adjusted_{experiment.name}", f"{experiment.title}, size-adjusted"
        views = [view for view in map(adjusted, views) if view.cells]
        figures += _paged(run, name, title, ADJUSTED, views)
    return figures


def _paged(
    run: Run, name: str, title: str, caption: str, views: Sequence[View]
) -> list[Picture | LeftOut]:
    lacking = "it has no such rates: the fits failed, or the null cell has too few replicates."
    figures: list[Picture | LeftOut] = []
    for page, start in enumerate(range(0, len(views), _PANELS_PER_FIGURE), 1):
        if page > _MOST_FIGURES:
            reason = f"its last {len(views) - start} panels are too many to draw; see the table."
            return [*figures, LeftOut(title, reason)]
        # No experiment's name has a plus sign, so these cannot take another's file.
        own = (name, title) if page == 1 else (f"{name}+{page}", f"{title}, part {page}")
        shown = views[start : start + _PANELS_PER_FIGURE]
        figures.append(rate_picture(run, *own, caption, shown, lacking=lacking))
    return figures


def rates_table(
    run: Run, cells: Sequence[RunCell], methods: Sequence[Method], size_adjusted: bool = False
) -> Table:
    """Methods down and cells across."""

    def text(rate: Rate | None) -> str:
        if not size_adjusted:
            return rate_text(rate)
        return with_error(rate.size_adjusted_rate, rate.size_adjusted_mcse) if rate else MISSING

    names = varying(cells) or list(cells[0].parameters)
    header = [(settings(c, names) or c.label) + (" (null)" if c.is_null else "") for c in cells]
    rows = [["Replicates", *(replicates_text(run.rates[cell.label].values()) for cell in cells)]]
    rows += [[m.label, *(text(run.rate(cell, m)) for cell in cells)] for m in methods]
    caption = f"At α = {run.alpha:g}, ± one Monte Carlo standard error."
    title = "Every size-adjusted power" if size_adjusted else "Every rejection rate"
    return Table(title, caption, ["", *header], rows, folded=True)

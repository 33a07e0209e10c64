"""Figures 1 and 2, which show the graphical test on one sample each."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from loopit import uniformity
from loopit.base.errors import LoopitWarning
from loopit.base.types import Floats
from loopit.plots.ecdf import plot_ecdf
from loopit.plots.style import PAGE_WIDTH
from loopit.report import paper
from loopit.report.page import LeftOut, Picture
from loopit.report.run import Run
from loopit.report.text import describe

_AR_SIZE, _AR_CORRELATION = 200, 0.5


def figure1(run: Run) -> Picture | LeftOut:
    examples = {e["cell"]: e for e in run.record["examples"] if e["cell"] in run.cells}
    if not examples:
        return LeftOut("Figure 1", "it shows a fit that POT-C rejects on loo_cdf, and none was.")
    # A moderate misfit shows most; failing that, any misfit is better than a false alarm.
    preferred = paper.HEAVY.at(run, 5)
    cell = min((run.cells[label] for label in examples), key=lambda c: (c != preferred, c.is_null))
    example = examples[cell.label]
    u = np.array(example["pits"])
    panels: dict[str, dict[str, Any]] = {
        "Envelope": {"envelope": True, "highlight": False},
        "Colour-coded ECDF": {},
        "Tilted ECDF": {"tilted": True},
    }
    caption = (
        f"The {len(u)} LOO-PITs (loo_cdf) of one fit of the {cell.model} model "
        f"({describe(run, cell)}). The fit is selected, not typical: it is the cell's first "
        f"replicate that POT-C rejects at α = {run.alpha:g} (number {example['replicate']}, "
        f"counting from 0){', although the model is true' if cell.is_null else ''}. (a) The "
        "simultaneous envelope for independent PITs, which this ECDF "
        f"{'stays inside' if is_inside(u, run.alpha) else 'leaves'}. (b) In colour, the PITs whose "
        "Shapley value in POT-C is positive. (c) The same, less the diagonal."
    )
    return Picture("figure01", "Figure 1", caption, lambda: _draw(u, run.alpha, panels))


def figure2() -> Picture:
    number, u = ar_example()
    half = float(uniformity.pot_c(u).shapley.max()) / 2
    panels: dict[str, dict[str, Any]] = {
        "Envelope": {"tilted": True, "envelope": True, "highlight": False},
        "γ = 0": {"tilted": True},
        "γ = max φ / 2": {"tilted": True, "gamma": half},
    }
    caption = (
        f"Three views of {_AR_SIZE} dependent PITs: Φ of a Gaussian AR(1) series with correlation "
        f"{_AR_CORRELATION}. (a) The ECDF stays inside the 95% envelope. (b, c) POT-C rejects, and "
        "the PITs whose Shapley value φ exceeds γ are coloured. This is an illustration and no "
        f"evidence of power: it is the first of a seeded sequence of samples (number {number}, "
        f"counting from 0) that stays inside the envelope while POT-C rejects at "
        f"α = {paper.ALPHA}, and each of its PITs is in truth uniform."
    )
    return Picture("figure02", "Figure 2", caption, lambda: _draw(u, paper.ALPHA, panels, True))


def ar_example() -> tuple[int, Floats]:
    rng = np.random.default_rng(0)
    for number in itertools.count():
        z = rng.standard_normal(_AR_SIZE)
        for i in range(1, _AR_SIZE):
            z[i] = _AR_CORRELATION * z[i - 1] + math.sqrt(1 - _AR_CORRELATION**2) * z[i]
        u = special.ndtr(z)
        if is_inside(u, paper.ALPHA) and uniformity.pot_c(u).pvalue < paper.ALPHA:
            return number, u
    raise AssertionError("unreachable")


def is_inside(u: Floats, alpha: float) -> bool:
    """Of the envelope that ``plot_ecdf`` draws."""
    band = uniformity.envelope(len(u), alpha, points=min(len(u), 1000))
    counts = np.searchsorted(np.sort(u), band.z, side="right")
    lower, upper = np.rint(band.lower * len(u)), np.rint(band.upper * len(u))
    return bool(np.all((lower <= counts) & (counts <= upper)))


def _draw(
    u: Floats, alpha: float, panels: dict[str, dict[str, Any]], same_scale: bool = False
) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 2.45))
    axes = figure.subplots(1, 3)
    for ax, letter, (title, options) in zip(axes, "abc", panels.items(), strict=True):
        with warnings.catch_warnings(action="ignore", category=LoopitWarning):  # PITs of 0 or 1
            plot_ecdf(u, ax=ax, alpha=alpha, **options)
        ax.set_title(f"({letter}) {title}", loc="left")
    if same_scale:
        limits = [limit for ax in axes for limit in ax.get_ylim()]
        for ax in axes:
            ax.set_ylim(min(limits), max(limits))
    return figure

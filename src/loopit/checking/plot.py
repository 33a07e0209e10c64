"""The plot of a check."""

import os
import warnings
from contextlib import nullcontext

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopit.base.errors import LoopitWarning
from loopit.base.printing import format_p
from loopit.checking.findings import COMBINED, Findings
from loopit.checking.summary import describe_step
from loopit.plots import paper_style, plot_ecdf, save_figure


def plot_result(
    result: Findings,
    path: str | os.PathLike[str] | None,
    ax: Axes | None,
    *,
    tilted: bool,
    gamma: float,
    envelope: bool,
) -> Axes:
    """Draw on ``ax``; without one, in loopit's style for a file, or else on a pyplot figure."""
    for_file = ax is None and path is not None
    with paper_style() if for_file else nullcontext(), warnings.catch_warnings():
        warnings.simplefilter("ignore", LoopitWarning)  # the check has given them already
        ax = plot_ecdf(
            result.pit.ravel(),
            ax=Figure(figsize=(5.5, 3.6)).subplots() if for_file else ax,
            test=result.test if result.test in COMBINED else "pot_c",
            alpha=result.alpha,
            gamma=gamma,
            tilted=tilted,
            envelope=result.calibration.envelope if result.calibration else envelope,
            pvalue=result.pvalue,
        )
        if (legend := ax.get_legend()) is not None:
            p = format_p(result.pvalue, result.alpha)
            legend.set_title(f"{describe_step(result, result.steps[-1])}: p = {p}")
        if result.method in ("spp", "upc"):
            ax.set_xlabel("PIT at one posterior draw")
        figure = ax.get_figure(root=True)
        if path is not None and figure is not None:
            save_figure(figure, path)
    return ax

"""Rates as dots with intervals, one row per cell, for comparing two kinds of PIT."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from loopit.base.types import Floats
from loopit.plots.rates import ALPHA_LINE, as_text
from loopit.plots.style import COLOURS, PAGE_WIDTH

_LOOKS = ((COLOURS["vermilion"], "o", -0.16), (COLOURS["blue"], "s", 0.16))


def dot_figure(
    rows: Sequence[str],
    counts: Sequence[str],
    rates: Mapping[str, Mapping[str, Floats]],
    shares: Mapping[str, Floats],
    alpha: float,
) -> Figure:
    """A panel for each test in ``rates``, then one for the ``shares`` of high Pareto k.

    Each panel has two series, by name, of (value, low, high) for every row.
    """
    figure = Figure(figsize=(PAGE_WIDTH, 1.2 + 0.33 * len(rows)))
    panels = {**rates, "Pareto k > 0.7": shares}
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    y = np.arange(len(rows))
    for ax, (title, series) in zip(axes, panels.items(), strict=True):
        for (name, points), (colour, marker, shift) in zip(series.items(), _LOOKS, strict=True):
            ax.hlines(y + shift, points[:, 1], points[:, 2], color=colour, linewidth=0.9)
            ax.plot(points[:, 0], y + shift, marker, color=colour, label=name, markersize=3)
        for row in y[::2]:
            ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
        ax.set_title(as_text(title, 16))
        ax.tick_params(axis="y", length=0)
    for ax in axes[:-1]:
        ax.axvline(alpha, **ALPHA_LINE)
        ax.set(xlim=(-0.06, 1.06), xlabel="Rejection rate")
        ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes[-1].set_xlabel("Share of points")
    axes[-1].locator_params(axis="x", nbins=3)
    labels = [f"{as_text(row, 44)}\n{n} replicates" for row, n in zip(rows, counts, strict=True)]
    axes[0].set_yticks(y, labels, fontsize=7)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

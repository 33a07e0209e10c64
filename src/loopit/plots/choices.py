"""What each of several choices does: to some rates, to a count, and to a list of claims."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from loopit.base.types import Floats
from loopit.plots.rates import ALPHA_LINE
from loopit.plots.style import COLOURS, PAGE_WIDTH

_ROW = 0.22
_SIGNS = {"+": COLOURS["blue"], "−": COLOURS["vermilion"], "±": COLOURS["black"]}


def choice_figure(
    rates: Mapping[str, tuple[Floats, float]],
    heading: str,
    counts: Mapping[str, int],
    claims: Sequence[str],
    signs: Mapping[str, Sequence[str]],
) -> Figure:
    """``counts`` and ``signs`` are by choice; either may be empty.

    Each of ``rates`` is (value, low, high) for every choice in ``counts``, and a reference value.
    """
    heights = [0.8 + _ROW * len(counts)] * bool(counts) + [1.5 + _ROW * len(signs)] * bool(signs)
    figure = Figure(figsize=(PAGE_WIDTH, sum(heights)))
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if counts:
        _draw_rates(figure.add_subfigure(grid[0]), rates, heading, counts)
    if signs:
        ax = figure.add_subfigure(grid[-1]).subplots()
        _set_rows(ax, list(signs))
        for y, row in enumerate(signs.values()):
            for x in np.flatnonzero(row).tolist():
                ax.plot(x, y, "o", color=_SIGNS[row[x]], markersize=10)
                ax.text(x, y, row[x], ha="center", va="center_baseline", color="white")
        ax.set_xticks(range(len(claims)), claims, rotation=40, ha="right", rotation_mode="anchor")
        ax.set_xlim(-0.5, len(claims) - 0.5)
        ax.grid(axis="x", color="#dddddd", linewidth=0.5)
        ax.set_title("Claims that the choice turns: + to holding, − to failing", loc="left")
    return figure


def _draw_rates(
    part: SubFigure,
    rates: Mapping[str, tuple[Floats, float]],
    heading: str,
    counts: Mapping[str, int],
) -> None:
    *axes, last = part.subplots(1, len(rates) + 1, sharey=True)
    y = np.arange(len(counts))
    for ax, (title, (points, reference)) in zip(axes, rates.items(), strict=True):
        ax.hlines(y, points[:, 1], points[:, 2], color=COLOURS["vermilion"], linewidth=0.9)
        ax.plot(points[:, 0], y, "o", color=COLOURS["vermilion"])
        ax.axvline(reference, **ALPHA_LINE)
        ax.set_xlabel("Type I error")
        ax.set_title(title, loc="left")
        ax.locator_params(axis="x", nbins=4)
    last.bar_label(last.barh(y, list(counts.values()), 0.6, color=COLOURS["grey"]), padding=2)
    last.set(xlim=(0, 1.25 * max(4, *counts.values())), xlabel="Entries of Table 1")
    last.locator_params(axis="x", nbins=4, integer=True)
    last.set_title(heading, loc="left")
    for ax in (*axes, last):
        _set_rows(ax, list(counts))


def _set_rows(ax: Axes, labels: Sequence[str]) -> None:
    for row in range(0, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)

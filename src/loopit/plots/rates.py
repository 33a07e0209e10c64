"""Panels of rejection rates, with Monte Carlo bands, the α line and replicate counts."""

import math
import string
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from loopit.base.types import Floats
from loopit.plots.methods import Method
from loopit.plots.style import COLOURS, PAGE_WIDTH

ALPHA_LINE: dict[str, Any] = {"color": COLOURS["black"], "linewidth": 0.6, "linestyle": (0, (2, 2))}
#: Roughly how many characters of a tick label, and of a title, fit in an inch.
_TICK_CHARACTERS, _TITLE_CHARACTERS = 13, 13


@dataclass(frozen=True)
class Panel:
    """``curves`` holds, for each method, rows of (rate, low, high): one per tick, NaN if unknown.

    Ticks are evenly spaced unless ``positions`` places them. ``joined`` is False for categories.
    """

    title: str
    xlabel: str
    ylabel: str
    ticks: Sequence[str]
    curves: dict[Method, Floats]
    replicates: str
    nulls: Sequence[bool] = ()
    joined: bool = True
    positions: Sequence[float] | None = None
    #: Whether the y axis runs to 1, as for power, or only as far as the rates do.
    full_range: bool = True


def as_text(text: str, width: int = 60, lines: int = 1) -> str:
    """Wrapped, cut short if need be, and never read as mathtext."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    wrapped = textwrap.wrap(printable, width, max_lines=lines + 1, placeholder="…")
    if len(wrapped) > lines:
        rest = " ".join(wrapped[lines - 1 :])
        wrapped[lines - 1 :] = [rest[: width - 1] + "…"]
    return "\n".join(wrapped).replace("$", r"\$")


def set_heading(ax: Axes, title: str, note: str) -> None:
    """A title, with a smaller line beneath it."""
    ax.set_title(title, loc="left", pad=14, y=1)
    coordinates: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(note, (0, 1), (0, 4), fontsize=7, color="#555555", **coordinates)


def rate_figure(blocks: Sequence[Sequence[Panel]], alpha: float) -> Figure:
    """A grid of panels for each block, with a legend unless the next block's is the same."""
    shapes = [_shape(block) for block in blocks]
    methods = [_methods(block) for block in blocks]
    legends = [own if own != later else [] for own, later in zip_longest(methods, methods[1:])]
    heights = [
        rows * (2.15 if columns == 3 and rows > 1 else 2.5)
        + 0.45 * (columns > 1 and any(not panel.joined for panel in block))
        + (0.18 * math.ceil((len(legend) + 1) / _legend_columns(legend)) if legend else -0.4)
        for block, (rows, columns), legend in zip(blocks, shapes, legends, strict=True)
    ]
    figure = Figure(figsize=(PAGE_WIDTH, sum(heights) + 0.1))
    grid = figure.add_gridspec(len(blocks), 1, height_ratios=heights)
    letters = iter(string.ascii_lowercase if sum(map(len, blocks)) > 1 else "")
    for number, (block, (rows, columns)) in enumerate(zip(blocks, shapes, strict=True)):
        part = figure.add_subfigure(grid[number])
        cells = part.add_gridspec(rows, columns)
        top = 1.08 * max([2 * alpha, *(_highest(p) for p in block if not p.full_range)])
        for index, panel in enumerate(block):
            ax = part.add_subplot(cells[index])
            _draw(ax, panel, next(letters, ""), PAGE_WIDTH / columns - 0.5)
            own = 1.08 * max(
                2 * alpha, _highest(panel)
            )  # for one that a shared scale would flatten
            limit = 1 if panel.full_range else min(top if 3 * own > top else own, 1)
            ax.set_ylim(-0.03 * limit, 1.03 * limit)
            if limit == 1:
                ax.set_yticks(np.linspace(0, 1, 6))
            ax.axhline(alpha, zorder=1, **ALPHA_LINE)
            if index % columns == 0 or panel.ylabel != block[index - 1].ylabel:
                ax.set_ylabel(panel.ylabel)
        if legends[number]:
            _legend(part, legends[number], alpha)
    return figure


def _shape(block: Sequence[Panel]) -> tuple[int, int]:
    columns = 2 if len(block) == 4 else min(len(block), 3)
    return math.ceil(len(block) / columns), columns


def _methods(block: Iterable[Panel]) -> list[Method]:
    return list(dict.fromkeys(method for panel in block for method in panel.curves))


def _highest(panel: Panel) -> float:
    return max(np.nanmax(curve[:, 2]) for curve in panel.curves.values())


def _legend_columns(methods: Sequence[Method]) -> int:
    return 4 if max(len(method.label) for method in methods) <= 22 else 3


def _legend(part: SubFigure, methods: Sequence[Method], alpha: float) -> None:
    handles = [Line2D([], [], **method.style) for method in methods]
    part.legend(
        [*handles, Line2D([], [], **ALPHA_LINE)],
        [*(as_text(method.label, 32) for method in methods), f"α = {alpha:g}"],
        loc="outside lower center",
        ncols=_legend_columns(methods),
        handlelength=3.2,
        columnspacing=1.2,
        labelspacing=0.35,
    )


def _draw(ax: Axes, panel: Panel, letter: str, inches: float) -> None:
    x = np.array(panel.positions or range(len(panel.ticks)), dtype=float)
    for number, (method, curve) in enumerate(panel.curves.items()):
        rate, low, high = curve.T
        style, known = method.style, np.pad(~np.isnan(rate), 1)
        at, alone = x, known[1:-1] & ~known[:-2] & ~known[2:]
        if panel.joined and len(x) > 1:
            ax.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
        else:
            at = x + 0.7 * ((number + 0.5) / len(panel.curves) - 0.5)
            alone, style = known[1:-1], style | {"linestyle": "none"}
        if alone.any():  # a band needs two neighbours
            ax.vlines(at[alone], low[alone], high[alone], color=style["color"], linewidth=0.8)
        if panel.positions:  # a long grid, in which full-sized marks would hide each other
            style |= {"markersize": 2.8, "linewidth": 1}
        dotted = method.pit.startswith("posterior")  # on top, to show where they meet LOO's
        ax.plot(at, rate, zorder=3 + dotted - number / 100, **style)

    if panel.positions is None:
        _set_ticks(ax, panel, inches)
    title = f"({letter}) {panel.title}" if letter else panel.title
    set_heading(ax, as_text(title, int(_TITLE_CHARACTERS * (inches + 0.3)), 3), panel.replicates)
    ax.set_xlabel(as_text(panel.xlabel, int(_TITLE_CHARACTERS * inches), 2))


def _set_ticks(ax: Axes, panel: Panel, inches: float) -> None:
    count, room = len(panel.ticks), _TICK_CHARACTERS * inches
    labels = [as_text(tick, 26) for tick in panel.ticks]
    upright = sum(len(label.replace(".", "")) + 1 for label in labels) <= room
    for index in np.flatnonzero(panel.nulls):
        labels[index] += "\nnull" if upright else " (null)"
    step = 1 if upright or not panel.joined else math.ceil(count / (5 * inches))
    shown = range((count - 1) % step, count, step)
    slanted: dict[str, Any] = {
        "rotation": 40,
        "ha": "right",
        "rotation_mode": "anchor",
        "fontsize": 7,
    }
    ax.set_xticks(shown, [labels[i] for i in shown], **({} if upright else slanted))
    margin = 0.25 if panel.joined and count > 1 else 0.6
    ax.set_xlim(-margin, count - 1 + margin)

"""The PITs' normal scores along a variable: their level, spread and serial correlation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from loopit.base.types import Array
from loopit.loo.null_tests import Against, Profile
from loopit.plots.style import COLOURS

_MOST_POINTS = 2000


def plot_against(check: Against, figure: SubFigure) -> None:
    """Each observation in grey, and the means of groups or stretches within their null band."""
    variable, bins = check.variable, check.level.bins
    widths = [3, 3, 2] if "serial" in check.parts else [1, 1]
    level, spread, *lag = figure.subplots(1, len(widths), width_ratios=widths)
    if lag:
        _lag(lag[0], check)
    if variable.is_smooth:
        x = variable.values[variable.codes]
        middles = [np.sort(x[variable.bins == b]) for b in bins]
        at = np.array([values[len(values) // 2] for values in middles])
        kept = np.arange(len(x))
    else:
        kept, at = np.flatnonzero(np.isin(variable.codes, bins)), np.arange(len(bins))
        jitter = (np.arange(len(variable.codes)) * 0.618034 % 1 - 0.5) / 2
        x = np.searchsorted(bins, variable.codes) + jitter
    for ax, scores, profile, name in (
        (level, check.scores, check.level, "Normal score"),
        (spread, np.abs(check.scores), check.spread, "|Normal score|"),
    ):
        _points(ax, x[kept], scores[kept])
        _profile(ax, at, profile, variable.is_smooth)
        ax.set_ylabel(name)
        label = variable.name
        if not variable.is_smooth:
            names = [_name(value) for value in variable.values[bins]]
            upright = sum(map(len, names)) > 30
            ax.set_xticks(at, names, rotation=90 * upright, parse_math=False)
            ax.tick_params("x", labelsize=6 if len(bins) > 15 else None)
            if len(bins) < len(variable.values):
                label += f" (the {len(bins)} of {len(variable.values)} that depart most)"
        elif x.dtype.kind == "M":
            ax.tick_params("x", rotation=45)
        ax.set_xlabel(label, parse_math=False)


def _points(ax: Axes, x: Array, y: Array) -> None:
    some = slice(None, None, 1 + len(x) // _MOST_POINTS)
    ax.plot(x[some], y[some], ".", color=COLOURS["grey"], alpha=0.5, ms=3.5, mew=0)


def _lag(ax: Axes, check: Against) -> None:
    """The score at each value against that at the one before, with their regression line."""
    counts = check.variable.counts
    series = np.bincount(check.variable.codes, check.scores) / np.sqrt(counts)
    _points(ax, series[:-1], series[1:])
    slope = float(series[:-1] @ series[1:]) / max(float(series @ series), 1e-9)
    ax.axhline(0, color=COLOURS["grey"], lw=0.7, ls="--")
    ax.axline((0, 0), slope=slope, color=COLOURS["black"], lw=0.9)
    ax.set(xlabel="Previous score", ylabel="Next score")


def _profile(ax: Axes, at: Array, profile: Profile, joined: bool) -> None:
    sky = COLOURS["sky"]
    if joined:
        ax.fill_between(at, profile.lower, profile.upper, color=sky, alpha=0.4, lw=0)
    else:
        ax.bar(at, profile.upper - profile.lower, 0.7, profile.lower, color=sky, alpha=0.4)
        ax.use_sticky_edges = False
    ax.plot(at, profile.observed, "o-" if joined else "o", color=COLOURS["black"], lw=0.9, ms=3)
    outside = (profile.observed < profile.lower) | (profile.observed > profile.upper)
    ax.plot(at[outside], profile.observed[outside], "o", color=COLOURS["vermilion"], ms=4.5)


def _name(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 16 else text[:15] + "…"

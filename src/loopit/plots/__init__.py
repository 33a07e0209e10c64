"""Figures. Importing this package loads Matplotlib, which ``import loopit`` does not."""

from loopit.plots.ecdf import plot_ecdf
from loopit.plots.style import paper_style, save_figure

__all__ = ["paper_style", "plot_ecdf", "save_figure"]

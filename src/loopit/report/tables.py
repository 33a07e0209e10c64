"""Tables for readers, and their CSV, Markdown and LaTeX files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from loopit.base.atomic import write_text
from loopit.base.spreadsheet import write_csv

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "–": "--",
    "α": r"$\alpha$",
}


@dataclass(frozen=True)
class Table:
    """Every string is plain text. ``records`` are the unrounded rows of the CSV file.

    A table with a ``name`` is also written to ``tables/``.
    """

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    name: str = ""
    records: Sequence[dict[str, Any]] = field(default_factory=list)
    #: How many leading columns hold words, not numbers.
    labels: int = 1
    #: How many consecutive rows belong together.
    group: int = 1
    latex: bool = False
    #: Whether the page shows only the title until it is opened.
    folded: bool = False


def write_table(folder: Path, table: Table) -> None:
    write_csv(folder / f"{table.name}.csv", pd.DataFrame(table.records))
    write_text(folder / f"{table.name}.md", markdown(table))
    if table.latex:
        write_text(folder / f"{table.name}.tex", latex(table))


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(_markdown_text, cells)) + " |"

    rule = "|" + " :-- |" * table.labels + " --: |" * (len(table.header) - table.labels)
    heading = f"**{_markdown_text(table.title)}.** {_markdown_text(table.caption)}"
    return "\n".join([heading, "", line(table.header), rule, *map(line, table.rows), ""])


def _markdown_text(text: str) -> str:
    """An underscore inside a word is no markup, and stays readable."""
    special = r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def latex(table: Table) -> str:
    """A float that needs only booktabs. What a heading has in brackets goes on a second line."""

    def line(cells: Sequence[str], size: str = "") -> str:
        return " & ".join(size + _latex_text(cell) if cell else "" for cell in cells) + r" \\"

    names, _, kinds = zip(*(h.removesuffix(")").partition(" (") for h in table.header), strict=True)
    body = []
    for number, row in enumerate(table.rows):
        body += [r"\addlinespace"] * (number > 0 and number % table.group == 0) + [line(row)]
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(names),
        line(kinds, r"\scriptsize "),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        rf"\caption{{{_latex_text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))

"""Tables for readers, and their CSV, Markdown and LaTeX files."""

import re
from collections.abc import Callable, Collection, Sequence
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
    "−": "$-$",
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
    #: Paragraphs that follow the table in its Markdown file.
    notes: Sequence[str] = ()
    #: The (row, column) of each entry to emphasise.
    marked: Collection[tuple[int, int]] = ()

    def cells(self, escape: Callable[[str], str], mark: str) -> list[list[str]]:
        """The rows as markup, with the marked entries put into the format ``mark``."""
        return [
            [(mark if (i, j) in self.marked else "{}").format(escape(c)) for j, c in enumerate(row)]
            for i, row in enumerate(self.rows)
        ]


def write_table(folder: Path, table: Table) -> None:
    write_csv(folder / f"{table.name}.csv", pd.DataFrame(table.records))
    write_text(folder / f"{table.name}.md", markdown(table))
    if table.latex:
        write_text(folder / f"{table.name}.tex", latex(table))


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    rule = "|" + " :-- |" * table.labels + " --: |" * (len(table.header) - table.labels)
    heading = f"**{_markdown_text(table.title)}.** {_markdown_text(table.caption)}"
    header, rows = list(map(_markdown_text, table.header)), table.cells(_markdown_text, "**{}**")
    notes = [f"\n{_markdown_text(note)}" for note in table.notes]
    return "\n".join([heading, "", line(header), rule, *map(line, rows), *notes, ""])


def _markdown_text(text: str) -> str:
    """An underscore inside a word is no markup, and stays readable."""
    special = r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def latex(table: Table) -> str:
    """A float that needs only booktabs. A heading breaks before a bracket or a plus sign."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    headings = [re.split(r" (?=[(+])", heading, maxsplit=1) for heading in table.header]
    body = []
    for number, row in enumerate(table.cells(_latex_text, r"\textbf{{{}}}")):
        body += [r"\addlinespace"] * (number > 0 and number % table.group == 0) + [line(row)]
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line([_latex_text(heading[0]) for heading in headings]),
        line([_latex_text("".join(heading[1:])) for heading in headings]),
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

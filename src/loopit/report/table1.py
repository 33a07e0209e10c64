"""Table 1, the GAMM's Type I error beside the paper's values, and its ``loo_cdf`` companion."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from loopit.plots.methods import Method
from loopit.report import paper, readings
from loopit.report.estimates import FEWEST
from loopit.report.evidence import Evidence
from loopit.report.page import LeftOut
from loopit.report.run import Rate, Run, RunCell
from loopit.report.tables import Table
from loopit.report.text import MISSING, fixed, listed, replicates_text

#: A gap of more standard errors than this is beyond Monte Carlo error. Of 48, chance gives 0.13.
BEYOND = 3
#: The file name, title and explanation of the table for each kind of LOO-PIT.
_VERSIONS = {
    "loo_rank": (
        "table1",
        "Table 1",
        "The paper advises CDFs, and ranks for PRIT-C, but does not say which its table has. Here "
        "PIET-C has CDFs (loo_cdf) and the other tests of LOO-PITs have ranks (loo_rank), as in "
        "the authors' earlier code.",
    ),
    "loo_cdf": (
        "table1_loo_cdf",
        "Table 1 with CDFs throughout",
        "Every test of LOO-PITs has CDFs (loo_cdf), which the paper advises for all but PRIT-C.",
    ),
}
_SHORT = {"loo_cdf": "CDF", "loo_rank": "rank"}


@dataclass(frozen=True)
class TableEntry:
    """One of Table 1's 48. ``printed`` is NaN if the run is not comparable with the paper."""

    k: int
    m: int
    method: Method
    rate: Rate
    printed: float

    @property
    def gap(self) -> float:
        """Ours less the paper's, in standard errors of that difference; NaN if too few tell.

        Our error is taken at the larger of the two rates' variances, since a count near 0
        understates it.
        """
        if self.rate.replicates < FEWEST:
            return math.nan
        ours, theirs = (p * (1 - p) for p in (self.rate.rate, self.printed))
        variance = max(ours, theirs) / self.rate.replicates + theirs / paper.REPLICATES
        difference = self.rate.rate - self.printed
        return difference / math.sqrt(variance or 1 / self.rate.replicates**2)

    @property
    def is_beyond(self) -> bool:
        return abs(self.gap) > BEYOND

    @property
    def name(self) -> str:
        """As the paper heads its column."""
        test = self.method.test.removesuffix("_r")
        plain = Method(self.method.pit, test)
        return plain.test_name if plain.pit in _SHORT else plain.label

    @property
    def record(self) -> dict[str, Any]:
        counts = {key: value for key, value in asdict(self.rate).items() if "adjusted" not in key}
        difference = round(self.rate.rate - self.printed, 12)
        return (
            {"k": self.k, "m": self.m, **self.method._asdict()}
            | counts
            | {"paper": self.printed, "difference": difference, "standard_errors": self.gap}
        )


def table1_cells(run: Run) -> dict[tuple[int, int], RunCell]:
    found = {(k, m): paper.BY_BASIS[k].at(run, m) for k, m in paper.TABLE_1}
    return {key: cell for key, cell in found.items() if cell}


def entries(run: Run, kind: str = "loo_rank", p_values: int | None = None) -> list[TableEntry]:
    """Those that were run. ``p_values`` numbers a choice of them other than the baseline."""
    methods = _methods(run, kind, p_values)
    return [
        TableEntry(k, m, method, rate, printed if paper.is_comparable(run, cell) else math.nan)
        for (k, m), cell in table1_cells(run).items()
        for method, printed in zip(methods, paper.TABLE_1[k, m], strict=True)
        if (rate := run.rate(cell, method))
    ]


def compared(found: Sequence[TableEntry]) -> list[TableEntry]:
    return [entry for entry in found if not math.isnan(entry.gap)]


def beyond(found: Sequence[TableEntry]) -> int:
    return sum(entry.is_beyond for entry in found)


def _methods(run: Run, kind: str, p_values: int | None = None) -> tuple[Method, ...]:
    reading = readings.baseline(run)
    reading[readings.PIT] = next(c for c in readings.PIT.choices if c.name == kind)
    if p_values is not None:
        reading[readings.P_VALUES] = readings.P_VALUES.choices[p_values]
    return Evidence(run, reading).table1_methods()


def table1(run: Run, kind: str) -> Table | LeftOut:
    name, title, explanation = _VERSIONS[kind]
    found = entries(run, kind)
    if not found:
        return LeftOut(title, "the run has none of its cells with the default study's settings.")
    lines = {"Rate": lambda e: fixed(e.rate.rate), "MCSE": lambda e: fixed(e.rate.mcse)}
    if any(not math.isnan(entry.printed) for entry in found):
        lines |= {"Paper": lambda e: fixed(e.printed), "Gap": lambda e: fixed(e.gap, 1)}
    methods = list(dict.fromkeys(m for m in _methods(run, kind) if m in {e.method for e in found}))
    rows: list[list[str]] = []
    marked = set()
    for k, m in dict.fromkeys((entry.k, entry.m) for entry in found):
        row = {entry.method: entry for entry in found if (entry.k, entry.m) == (k, m)}
        for line, text in lines.items():
            if line in ("Rate", "Gap"):
                marked |= {(len(rows), 3 + methods.index(x)) for x, e in row.items() if e.is_beyond}
            where = [str(k), str(m)] if line == "Rate" else ["", ""]
            rows.append([*where, line, *(text(row[x]) if x in row else MISSING for x in methods)])
    names = {entry.method: entry.name for entry in found}
    header = [names[x] + (f" ({_SHORT[x.pit]})" if x.pit in _SHORT else "") for x in methods]
    records = [
        dict([*items[:4], ("alpha", run.alpha), *items[4:]])
        for items in (list(entry.record.items()) for entry in found)
    ]
    caption = _caption(run, kind, found, explanation)
    return Table(
        title,
        caption,
        ["k", "m", "", *header],
        rows,
        name,
        records,
        labels=3,
        group=len(lines),
        latex=True,
        marked=marked,
    )


def _caption(run: Run, kind: str, found: Sequence[TableEntry], explanation: str) -> str:
    sentences = [
        f"Type I error at α = {run.alpha:g} of a correctly specified GAMM with k basis functions "
        "and 50 groups of m, with its Monte Carlo standard error (MCSE), from "
        f"{replicates_text(entry.rate for entry in found)} replicates a cell.",
        paper.departure(run) if any(math.isnan(entry.printed) for entry in found) else "",
    ]
    if judged := compared(found):
        sentences.append(
            "The gap is ours less the paper's, in standard errors that count both its "
            f"{paper.REPLICATES:,} replicates and ours. The {beyond(judged)} of {len(judged)} "
            f"entries with a gap beyond {BEYOND} are marked."
        )
    elif any(not math.isnan(entry.printed) for entry in found):
        sentences.append(f"A gap from the paper needs {FEWEST} replicates.")
    sentences += [explanation, _p_values(run, kind)]
    if absent := [f"({k}, {m})" for k, m in paper.TABLE_1 if (k, m) not in table1_cells(run)]:
        sentences.append(f"Not run: (k, m) = {listed(absent)}.")
    if absent := [x.label for x in _methods(run, kind) if x not in {e.method for e in found}]:
        sentences.append(f"Not computed: {listed(absent)}.")
    if any(entry.rate.mcse == 0 for entry in found):
        sentences.append("An MCSE of 0 understates the error; the CSV file has intervals.")
    if any(not entry.rate.replicates for entry in found):
        sentences.append("Dashes mark a cell in which every fit failed.")
    return " ".join(filter(None, sentences))


def _p_values(run: Run, kind: str) -> str:
    if not run.has_r_pvalues:
        return "KS and AD have accurate p-values: those of R, in which the paper ran, were not run."
    text = "KS and AD have R's p-values, because the paper ran in R"
    accurate = compared(entries(run, kind, 1))
    if not accurate or len(accurate) != len(compared(entries(run, kind))):
        return f"{text}."
    return f"{text}; with accurate ones, {beyond(accurate)} entries would be marked."

"""Table 1, the GAMM's Type I error beside the paper's values, and its ``loo_cdf`` companion."""

import math
from dataclasses import asdict
from typing import Any

from loopit.report import paper
from loopit.report.page import LeftOut
from loopit.report.run import Cell, Run
from loopit.report.tables import Table
from loopit.report.text import MISSING, fixed, listed, replicates_text

#: The file name, title and explanation of the table for each kind of LOO-PIT.
_VERSIONS = {
    "loo_rank": (
        "table1",
        "Table 1",
        "The paper does not say which LOO-PIT it used. Here PIET-C has loo_cdf, and POT-C, PRIT-C, "
        "KS and AD have loo_rank, which is exactly 0 or 1 for an observation outside all the "
        "predictive draws.",
    ),
    "loo_cdf": (
        "table1_loo_cdf",
        "Table 1 with loo_cdf throughout",
        "Every test of LOO-PITs has loo_cdf, the kind that the paper recommends.",
    ),
}


def table1_cells(run: Run) -> dict[tuple[int, int], Cell]:
    found = {(k, m): paper.BY_BASIS[k].at(run, m) for k, m in paper.TABLE_1}
    return {key: cell for key, cell in found.items() if cell}


def table1(run: Run, kind: str) -> Table | LeftOut:
    name, title, explanation = _VERSIONS[kind]
    methods, cells = paper.table1_methods(kind), table1_cells(run)
    compared = any(paper.is_comparable(run, cell) for cell in cells.values())
    rows: list[list[str]] = []
    records: list[dict[str, Any]] = []
    for (k, m), cell in cells.items():
        rates = [run.rate(cell, method) for method in methods]
        printed = paper.TABLE_1[k, m] if compared else (math.nan,) * len(methods)
        count = replicates_text(rates)
        rows.append(
            [str(k), str(m), count, "Rate", *(fixed(r.rate) if r else MISSING for r in rates)]
        )
        rows.append(["", "", "", "MCSE", *(fixed(r.mcse) if r else MISSING for r in rates)])
        if compared:
            rows.append(["", "", "", "Paper", *map(fixed, printed)])
        records += [
            {"k": k, "m": m, **method._asdict(), "alpha": run.alpha}
            | {key: value for key, value in asdict(rate).items() if "adjusted" not in key}
            | {"paper": value, "difference": round(rate.rate - value, 12)}
            for method, rate, value in zip(methods, rates, printed, strict=True)
            if rate
        ]
    if not records:
        return LeftOut(title, "the run has none of its cells with the default study's settings.")

    sentences = [
        f"Type I error at α = {run.alpha:g} of a correctly specified GAMM with k basis functions "
        "and 50 groups of m, with its Monte Carlo standard error (MCSE).",
        explanation,
        paper.departure(run) if not compared else _agreement(records),
    ]
    if absent := [f"({k}, {m})" for k, m in paper.TABLE_1 if (k, m) not in cells]:
        sentences.append(f"Not run: (k, m) = {listed(absent)}.")
    if any(record["mcse"] == 0 for record in records):
        sentences.append("An MCSE of 0 understates the error; the CSV file has intervals.")
    if any(MISSING in row for row in rows):
        sentences.append("A dash is a test that was not run, or a cell in which every fit failed.")
    return Table(
        title,
        " ".join(filter(None, sentences)),
        ["k", "m", "Replicates", "", *(method.label for method in methods)],
        rows,
        name,
        records,
        labels=4,
        group=3 if compared else 2,
        latex=True,
    )


def _agreement(records: list[dict[str, Any]]) -> str:
    gaps = [abs(r["difference"]) for r in records if not math.isnan(r["difference"])]
    if not gaps:
        return ""
    return (
        f"The paper's values are from 5,000 replicates. Over the {len(gaps)} entries, ours differ "
        f"from them by {sum(gaps) / len(gaps):.4f} on average and by at most {max(gaps):.3f}."
    )

"""The tables of entropy gaps, fit diagnostics and failures, and the record of what was run."""

import math
from dataclasses import dataclass
from typing import Any

from loopit.report.page import LeftOut, Section
from loopit.report.run import Row, Run, number
from loopit.report.tables import Table
from loopit.report.text import MISSING, describe, fixed, with_error

_MOST_REASONS, _MOST_NUMBERS = 100, 8
#: Columns of ``diagnostics.csv``, with their headings and decimals.
_DIAGNOSTICS = {
    "replicates": ("Usable", 0),
    "failed": ("Failed", 0),
    "divergent": ("Divergent", 0),
    "high_rhat": ("R-hat > 1.05", 0),
    "max_rhat": ("Max R-hat", 3),
    "min_ess_bulk": ("Min bulk ESS", 0),
    "min_ess_tail": ("Min tail ESS", 0),
    "high_pareto_k_share": ("Pareto k > 0.7", 4),
    "p_loo": ("p_loo", 1),
}


@dataclass(frozen=True)
class Listing:
    """Preformatted text, folded away."""

    title: str
    text: str


def entropy_table(run: Run) -> Table | LeftOut:
    title, rows = "The entropy gap ΔH", []
    records: list[dict[str, Any]] = []
    for experiment in run.experiments:
        for cell in experiment.cells:
            row = run.diagnostics.get((cell.label, "fit"))
            if row is None:
                continue
            gap, mcse = number(row, "entropy_gap"), number(row, "entropy_gap_mcse")
            count = int(row.get("entropy_replicates") or 0)
            share = number(row, "p_loo") / number(row, "observations")
            words = [experiment.name, describe(run, cell)]
            rows.append([*words, with_error(gap, mcse), str(count), fixed(share)])
            records.append(
                {"experiment": experiment.name, "cell": cell.label, "entropy_gap": gap}
                | {"mcse": mcse, "replicates": count, "p_loo_per_observation": share}
            )
    if all(math.isnan(record["entropy_gap"]) for record in records):
        return LeftOut(title, "no fit gave one.")
    caption = (
        "The entropy of the fitted model's posterior predictive less that of its predictive at the "
        "posterior mean, in nats per observation, ± one Monte Carlo standard error. Near 0, "
        "aleatoric noise dominates the uncertainty about the parameters."
    )
    header = ["Experiment", "Cell", "ΔH", "Replicates", "p_loo / n"]
    return Table(title, caption, header, rows, "entropy_gap", records, labels=2, folded=True)


def entropy_summary(run: Run) -> list[Table]:
    """Each experiment's range, since its cells are different models and are never averaged."""
    rows = []
    for experiment in run.experiments:
        found = [run.diagnostics.get((cell.label, "fit"), {}) for cell in experiment.cells]
        if gaps := [number(row, "entropy_gap") for row in found if row.get("entropy_gap")]:
            rows.append([experiment.title, str(len(gaps)), fixed(min(gaps)), fixed(max(gaps))])
    header = ["Experiment", "Cells", "Least ΔH", "Greatest ΔH"]
    caption = "The smaller ΔH is, the more aleatoric uncertainty dominates."
    return [Table("ΔH by experiment", caption, header, rows)] if rows else []


def fit_summary(run: Run) -> str:
    rows = run.diagnostics.values()
    usable, failed = (sum(int(row[name]) for row in rows) for name in ("replicates", "failed"))
    if not usable + failed:
        return "No model was fitted."
    unconverged = sum(int(row.get("unconverged") or 0) for row in rows)
    return (
        f"Of {usable + failed:,} fits, {failed:,} failed, and {unconverged:,} had a divergence or "
        "an R-hat above 1.05. Rates count every fit that did not fail."
    )


def diagnostics_section(run: Run) -> Section:
    blocks: list[object] = [fit_summary(run)]
    rows = [
        [
            _name(run, label),
            stage,
            *(fixed(number(row, c), d) for c, (_, d) in _DIAGNOSTICS.items()),
        ]
        for (label, stage), row in run.diagnostics.items()
    ]
    if rows:
        caption = (
            "Counts of fits, the extremes over them, the share of observations whose Pareto k "
            "exceeds 0.7, and the mean p_loo."
        )
        header = ["Cell", "Stage", *(heading for heading, _ in _DIAGNOSTICS.values())]
        blocks.append(Table("Diagnostics by cell", caption, header, rows, labels=2, folded=True))
    if run.failures:
        blocks.append(_failures_table(run))
    return Section("diagnostics", "Fit diagnostics and failures", blocks)


def _name(run: Run, label: str) -> str:
    return describe(run, run.cells[label]) if label in run.cells else label


def _failures_table(run: Run) -> Table:
    groups: dict[tuple[str, str, str], list[str]] = {}
    for row in run.failures:
        groups.setdefault((row["cell"], row["stage"], row["reason"]), []).append(row["replicate"])
    rows = [
        [
            _name(run, label),
            stage,
            reason,
            ", ".join(numbers[:_MOST_NUMBERS]) + ", …" * (len(numbers) > _MOST_NUMBERS),
            str(len(numbers)),
        ]
        for (label, stage, reason), numbers in groups.items()
    ]
    caption = "failures.csv lists every one."
    if len(rows) > _MOST_REASONS:
        caption = f"The first {_MOST_REASONS} of {len(rows)} reasons; {caption}"
    header = ["Cell", "Stage", "Reason", "Replicates", "Count"]
    return Table("Failed fits", caption, header, rows[:_MOST_REASONS], labels=4)


def provenance_section(run: Run) -> Section:
    steps: list[tuple[str, Row]] = [("Computed by", made) for made in run.record["computed_by"]]
    steps.append(("Collected by", run.record["collected_by"]))
    names = list(dict.fromkeys(name for _, versions in steps for name in versions))
    rows = [[step, *(versions.get(name, MISSING) for name in names)] for step, versions in steps]
    versions = Table("Versions", "", ["", *names], rows, labels=1 + len(names))
    config = Listing("The config, which reruns this study", run.config)
    return Section("provenance", "Versions and config", [versions, config])

"""The report of a run: what reproduces, the paper's outputs, its claims, and every experiment."""

from dataclasses import replace
from pathlib import Path

from loopit.report import claim_tables, diagnostics, paper, readings
from loopit.report.claims_level import DEPENDENCE_CLAIMS, LEVEL_CLAIMS
from loopit.report.claims_own import OWN_QUESTIONS
from loopit.report.claims_power import POWER_CLAIMS
from loopit.report.dependence import dependence_figure
from loopit.report.estimates import FEWEST
from loopit.report.experiments import experiment_section
from loopit.report.figures import rate_figures, size_adjusted_figure
from loopit.report.illustrations import figure1, figure2
from loopit.report.opening import opening
from loopit.report.page import Picture, Section, publish
from loopit.report.run import Run
from loopit.report.sensitivity import effects, sensitivity_blocks
from loopit.report.table1 import table1, table1_cells
from loopit.report.tables import Table
from loopit.report.text import count_range
from loopit.report.verdicts import judge

CLAIMS = {"Type I error": LEVEL_CLAIMS, "Power": POWER_CLAIMS, "Dependence": DEPENDENCE_CLAIMS}
_TERMS = (
    "A cell is one data-generating process (DGP), its parameters and a fitted model; in a null "
    "cell the model is true. A method is a test applied to a kind of PIT. loo_cdf averages the "
    "observation's CDF over draws with leave-one-out weights, and loo_rank is the weighted share "
    "of predictive draws below the observation; posterior_cdf and posterior_rank have equal "
    "weights. SPP takes the CDF at one draw, and UPC combines SPP over all draws. KS-R and AD-R "
    "are KS and AD with the p-values that R gives. Figures space a grid's values evenly, except "
    "for the independent PITs' k."
)


def report(folder: Path) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/`` beside a run's summary files."""
    run = Run(folder)
    page = study_page(run)
    items = page.find(claim_tables.Item)
    claims, own = ([i.found for i in items if i.is_ours == ours] for ours in (False, True))
    publish(run, page, claim_tables.claim_files(run, claims, own))


def study_page(run: Run) -> Section:
    groups = {title: [judge(run, claim) for claim in claims] for title, claims in CLAIMS.items()}
    findings = [finding for group in groups.values() for finding in group]
    choices = effects(run, findings)
    figures = rate_figures(run)
    table, companion = (table1(run, kind) for kind in ("loo_rank", "loo_cdf"))
    covered = {c for f in figures.values() if isinstance(f, Picture) for c in f.cells}
    covered |= {*table1_cells(run).values(), *readings.cells_of_choices(run)}
    if isinstance(companion, Table):
        companion = replace(companion, folded=True)
    dependence = [dependence_figure(run), *diagnostics.entropy_summary(run)]
    sections = [
        Section(
            "summary", "What reproduces", [*opening(run, findings, choices), table, figures.pop(4)]
        ),
        claim_tables.claims_section(run, groups),
        claim_tables.own_section([judge(run, question) for question in OWN_QUESTIONS]),
        Section(
            "sensitivity", "Sensitivity to the reading", sensitivity_blocks(run, findings, choices)
        ),
        Section("definitions", "Definitions", [_TERMS, *claim_tables.method_blocks(run)]),
        Section("graphical", "The graphical test", [figure1(run), figure2()]),
        Section("level", "Type I error", [figures.pop(3), companion]),
        Section("power", "Power", [*figures.values(), size_adjusted_figure(run)]),
        Section("dependence", "Dependence and ΔH", [*dependence, diagnostics.entropy_table(run)]),
        Section(
            "experiments",
            "Every experiment",
            [experiment_section(run, experiment, covered) for experiment in run.experiments],
        ),
        diagnostics.diagnostics_section(run),
        diagnostics.provenance_section(run),
    ]
    return Section("top", "LOO-PIT predictive model checking", [_introduction(run), *sections])


def _introduction(run: Run) -> str:
    counts = count_range(r.replicates for rates in run.rates.values() for r in rates.values())
    introduction = (
        f"Run “{run.name}” of the simulation study in Tesso and Vehtari, LOO-PIT predictive model "
        f"checking: {len(run.cells)} cells, with {counts} usable replicates each, at "
        f"α = {run.alpha:g}. {diagnostics.fit_summary(run)}"
    )
    if any(r.replicates < FEWEST for rates in run.rates.values() for r in rates.values()):
        introduction += f" A cell with under {FEWEST} replicates is a trial, not a result."
    if {experiment.name for experiment in run.experiments} <= paper.SENSITIVITY_EXPERIMENTS:
        introduction += (
            " This is the sensitivity study alone. For verdicts, read the report of the run that "
            "holds it, which has these cells and its own."
        )
    if run.sensitivity:
        introduction += (
            f" Its sensitivity study has {len(run.sensitivity.cells)} more cells. "
            f"{diagnostics.fit_summary(run.sensitivity).partition('. ')[0].removesuffix('.')}."
        )
    return introduction

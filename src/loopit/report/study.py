"""The report of a run: the paper's outputs, its claims, and every experiment."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from loopit.report import diagnostics, paper, verdicts
from loopit.report.claims_level import DEPENDENCE_CLAIMS, LEVEL_CLAIMS
from loopit.report.claims_power import POWER_CLAIMS
from loopit.report.dependence import dependence_figure
from loopit.report.estimates import FEWEST
from loopit.report.experiments import experiment_section
from loopit.report.figures import rate_figures, size_adjusted_figure
from loopit.report.illustrations import figure1, figure2
from loopit.report.page import Picture, Section, publish
from loopit.report.run import Run
from loopit.report.table1 import table1, table1_cells
from loopit.report.tables import Table
from loopit.report.text import count_range
from loopit.report.verdicts import Finding

CLAIMS = {"Type I error": LEVEL_CLAIMS, "Power": POWER_CLAIMS, "Dependence": DEPENDENCE_CLAIMS}
_UNTESTED = (
    "The study does not test two other statements of the paper: that its tests do still better as "
    "models get simpler, for which it gives no settings, and that its plot is cheaper to compute "
    "than the envelope."
)


def report(folder: Path) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/`` beside a run's summary files."""
    run = Run(folder)
    page = study_page(run)
    publish(run, page, [verdicts.claims_table(run, page.find(Finding))])


def study_page(run: Run) -> Section:
    figures = rate_figures(run)
    tables = [table1(run, kind) for kind in ("loo_rank", "loo_cdf")]
    covered = {c for f in figures.values() if isinstance(f, Picture) for c in f.cells}
    if isinstance(tables[0], Table):
        covered |= set(table1_cells(run).values())
    dependence = [dependence_figure(run), *diagnostics.entropy_summary(run)]
    sections = [
        _claims_section(run),
        Section("graphical", "The graphical test", [figure1(run), figure2()]),
        Section("level", "Type I error", [*tables, figures.pop(3)]),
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
    counts = count_range(r.replicates for rates in run.rates.values() for r in rates.values())
    introduction = (
        f"Run {run.name} of the simulation study in Tesso and Vehtari, LOO-PIT predictive model "
        f"checking: {len(run.cells)} cells, with {counts} usable replicates each, at "
        f"α = {run.alpha:g}. {diagnostics.fit_summary(run)}"
    )
    if any(r.replicates < FEWEST for rates in run.rates.values() for r in rates.values()):
        introduction += f" A cell with under {FEWEST} replicates is a trial, not a result."
    terms = (
        "A cell is one data-generating process (DGP), its parameters and a fitted model; in a null "
        "cell the model is true. A method is a test applied to a kind of PIT. loo_cdf averages the "
        "observation's CDF over draws with leave-one-out weights, and loo_rank is the weighted "
        "share of predictive draws below the observation; posterior_cdf and posterior_rank have "
        "equal weights. SPP takes the CDF at one draw, and UPC combines SPP over all draws. "
        "Figures space a grid's values evenly, except for the independent PITs' k."
    )
    return Section("top", "LOO-PIT predictive model checking", [introduction, terms, *sections])


def _claims_section(run: Run) -> Section:
    groups = [
        Section(f"claims-{number}", title, [verdicts.judge(run, claim) for claim in claims])
        for number, (title, claims) in enumerate(CLAIMS.items(), 1)
    ]
    tally = _tally([finding for group in groups for finding in group.blocks])
    notes = [note for note in (paper.departure(run), *verdicts.EXPLANATION) if note]
    return Section("claims", "The paper's claims", [tally, *notes, *groups, _UNTESTED])


def _tally(findings: Sequence[Finding]) -> Table:
    counts = {
        kind: Counter(j.verdict for f in findings for j in f.judgements if j.pit in (kind, ""))
        for kind in verdicts.KINDS
    }
    shown = [
        verdict
        for number, verdict in enumerate(verdicts.VERDICTS)
        if number < 3 or any(count[verdict] for count in counts.values())
    ]
    rows = [[kind, *(str(count[verdict]) for verdict in shown)] for kind, count in counts.items()]
    caption = "Open a claim below for its rule and numbers."
    return Table(f"Verdicts on {len(findings)} claims", caption, ["LOO-PIT", *shown], rows)

"""``loopit replay``."""

import json
import sys
import warnings
from pathlib import Path

import click
import numpy as np

from loopit.base.atomic import write_text
from loopit.base.errors import InputError, LoopitWarning
from loopit.base.types import Dataset, Floats
from loopit.cli.shared import table
from loopit.loo.pits import KINDS
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.design.config import load_config, unknown
from loopit.study.running.plan import Plan
from loopit.study.running.replay import Replay, replay
from loopit.study.running.replicate import Record
from loopit.study.storage.finding import in_run

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("replay", short_help="Rerun one replicate, and show its data, fit and PITs.")
@click.argument("run")
@click.argument("label", metavar="CELL")
@click.argument("number", metavar="REPLICATE", type=click.IntRange(0))
@click.option("--pit", type=click.Choice(KINDS), default="loo_cdf", help="The PITs to plot.")
@click.option("--plot", type=_FILE, help="Where to save the plot.  [CELL-REPLICATE.png]")
@click.option("--data", type=_FILE, help="Where to save the dataset.  [CELL-REPLICATE.json]")
def command(
    run: str, label: str, number: int, pit: str, plot: Path | None, data: Path | None
) -> None:
    """Rerun a REPLICATE, counted from 0, of a CELL as rates.csv and failures.csv name it.

    RUN is a run's name or folder. The exit status is 1 if the rerun differs from what it stored.
    """
    from loopit.plots.style import figure_format

    plot, data = plot or Path(f"{label}-{number}.png"), data or Path(f"{label}-{number}.json")
    figure_format(plot)
    with in_run(run) as folder:
        plan = _plan(folder)
        cell = _cell(plan, label, number)
        result = replay(plan, cell, number)
    click.echo(f"Replicate {number} of {label}\n\n{_describe_data(result.data)}\n")
    write_text(data, json.dumps({name: v.tolist() for name, v in result.data.items()}) + "\n")
    saved = str(data)
    if result.record["failure"]:
        click.echo(f"The fit fails: {result.record['failure']}\n")
    else:
        if cell.is_fitted:
            click.echo(_describe_fit(result.record) + "\n")
        click.echo(_describe_tests(result.record) + "\n")
        kind = pit if cell.is_fitted else registry.INDEPENDENT
        title = f"{label}, replicate {number}: {kind}"
        _plot(result.record[f"pit.{kind}"], plan.config.alpha, title, plot)
        saved += f" and {plot}"
    click.echo(f"{_comparison(result, cell)}\nSaved {saved}.")
    sys.exit(int(bool(result.differences)))


def _plan(folder: Path) -> Plan:
    """A published snapshot has its config, though no chunks."""
    if not (folder / "state").is_dir() and (folder / "config.yaml").is_file():
        return Plan(load_config(folder / "config.yaml"), folder)
    return Plan.load(folder)


def _cell(plan: Plan, label: str, number: int) -> Cell:
    if label not in plan.design.entries:
        raise InputError(unknown("cell", label, plan.design.entries))
    entry = plan.design.entries[label]
    count = max(entry.replicates, *entry.extension.values(), 0)
    if number >= count:
        raise InputError(f"cell {label} has replicates 0 to {count - 1}, not {number}")
    return entry.cell


def _describe_data(data: Dataset) -> str:
    rows = [["data", "shape", "smallest", "mean", "largest", "first values"]]
    for name, values in data.items():
        numeric = values.dtype.kind != "U" and values.size > 0
        summary = [f"{float(f(values)):.4g}" if numeric else "" for f in (np.min, np.mean, np.max)]
        first = " ".join(f"{v:.4g}" if numeric else v for v in values.ravel()[:5].tolist())
        rows.append([name, " × ".join(map(str, values.shape)), *summary, first])
    return table(rows)


def _describe_fit(record: Record) -> str:
    k = record["pareto_k"]
    return (
        f"Fit: largest R-hat {record['rhat']:.3f}, smallest ESS {record['ess_bulk']:.0f} (bulk) "
        f"and {record['ess_tail']:.0f} (tail), {record['divergences']:.0f} divergences\n"
        f"LOO: elpd_loo {record['elpd_loo']:.1f}, p_loo {record['p_loo']:.1f}, largest Pareto k "
        f"{k.max():.2f}, {np.sum(k > 0.7)} of {len(k)} above 0.7"
    )


def _describe_tests(record: Record) -> str:
    """The envelope has no p-value."""
    pvalues = {
        tuple(name.split(".")[1:]): f"{value:.3g}"
        for name, value in record.items()
        if name.startswith("score.") and not name.endswith(".envelope")
    }
    kinds = sorted({kind for kind, _ in pvalues})
    tests = dict.fromkeys(sorted(test for _, test in pvalues))
    rows = [[test, *(pvalues.get((kind, test), "") for kind in kinds)] for test in tests]
    return table([["p-value", *kinds], *rows])


def _comparison(result: Replay, cell: Cell) -> str:
    if result.differences:
        return (
            f"The rerun DIFFERS from the stored replicate in {', '.join(result.differences)}. "
            "Another processor, or other versions of loopit or its libraries, can cause this."
        )
    if not result.stored or (cell.is_fitted and "failure" not in result.stored):
        return "The run holds no result of this replicate to compare with."
    return "The rerun equals the stored replicate exactly."


def _plot(pits: Floats, alpha: float, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    from loopit.plots import paper_style, plot_ecdf, save_figure

    with paper_style(), warnings.catch_warnings(action="ignore", category=LoopitWarning):
        figure = Figure(figsize=(7, 3.2))
        for ax, tilted in zip(figure.subplots(1, 2), (False, True), strict=True):
            plot_ecdf(pits, ax=ax, alpha=alpha, tilted=tilted, envelope=tilted, legend=tilted)
        figure.suptitle(title, parse_math=False)
        save_figure(figure, path)

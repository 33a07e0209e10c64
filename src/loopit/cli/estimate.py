"""``loopit estimate``."""

from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from loopit.base.messages import plainly
from loopit.base.progress import duration
from loopit.cli.shared import StudyCommand, config_options, study_config, table
from loopit.study.design.config import sensitivity_config
from loopit.study.running import costs, preflight, workload
from loopit.study.running.plan import Plan
from loopit.study.running.workload import Task
from loopit.study.storage.finding import SENSITIVITY


@click.command("estimate", cls=StudyCommand, short_help="Estimate a run's core-hours and disk.")
@config_options
@click.option("--measure", is_flag=True, help="Time every cell on this machine, not only yours.")
@click.option("--extension", is_flag=True, help="Include the extension.")
@click.option("--sensitivity", is_flag=True, help="Include the sensitivity study.")
@click.option("--cores", type=click.IntRange(1), help="Also give the time on this many cores.")
def command(
    quick: bool,
    files: tuple[Path, ...],
    settings: tuple[str, ...],
    measure: bool,
    extension: bool,
    sensitivity: bool,
    cores: int | None,
) -> None:
    """Estimate the core-hours and disk of the run that `loopit reproduce` would make.

    Built-in models' times come from a table; your own models are timed here.
    """
    plan = Plan(study_config(quick, files, settings))
    plans = {plan: extension or plan.extends_by_default}
    if sensitivity:
        plans[Plan(sensitivity_config(plan.config), plan.folder / SENSITIVITY)] = False
    work: list[tuple[str, Plan, Task]] = []
    for part, extended in plans.items():
        timed = [cell for cell in part.cells.values() if measure or cell.has_own_model]
        with plainly(), threadpool_limits(1):
            preflight.check(part)
            if timed:
                click.echo(f"Timing {len(timed)} cell(s) on this machine...", err=True)
            for cell in timed:
                part.measured[cell.label] = workload.measure(part, cell)
        for task in workload.tasks(part.manifest, extension=extended):
            work.append((task.experiment if part is plan else f"({SENSITIVITY})", part, task))
    rows = [["experiment", "cells", "replicates", "core-hours", "of them left", "disk (MB)"]]
    for name in dict.fromkeys(name for name, _, _ in work):
        rows.append(_row(name, [(part, task) for own, part, task in work if own == name]))
    click.echo(table([*rows, _row("total", [(part, task) for _, part, task in work])]))
    if cores:
        left = sum(_seconds_left(part, task) for _, part, task in work)
        click.echo(f"\nAbout {duration(left / cores)} on {cores} core(s).")
    if not measure:
        click.echo(f"\nBuilt-in models' times are for {costs.MACHINE}; --measure times this one.")


def _seconds_left(plan: Plan, task: Task) -> float:
    gaps = plan.missing(task.folder, task.span.stop)
    left = sum(max(0, gap.stop - max(gap.start, task.span.start)) for gap in gaps)
    return workload.seconds_for(plan, task, left)


def _row(name: str, work: list[tuple[Plan, Task]]) -> list[str]:
    seconds = sum(workload.seconds_for(plan, task, len(task.span)) for plan, task in work)
    size = sum(workload.bytes_for(plan, task) for plan, task in work)
    return [
        name,
        str(len({task.folder.parent for _, task in work})),
        f"{sum(len(task.span) for _, task in work if task.is_counted):,}",
        f"{seconds / 3600:,.2f}",
        f"{sum(_seconds_left(*item) for item in work) / 3600:,.2f}",
        f"{size / 1e6:,.1f}",
    ]

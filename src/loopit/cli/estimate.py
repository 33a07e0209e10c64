"""``loopit estimate``."""

from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from loopit.base.messages import plainly
from loopit.cli._runs import StudyCommand, config_options, duration, study_config, table
from loopit.study.running import costs, preflight, workload
from loopit.study.running.plan import Plan
from loopit.study.running.workload import Task


@click.command("estimate", cls=StudyCommand, short_help="Estimate a run's core-hours and disk.")
@config_options
@click.option("--measure", is_flag=True, help="Time every cell on this machine, not only yours.")
@click.option("--extension", is_flag=True, help="Include the extension.")
@click.option("--cores", type=click.IntRange(1), help="Also give the time on this many cores.")
def command(
    quick: bool,
    files: tuple[Path, ...],
    settings: tuple[str, ...],
    measure: bool,
    extension: bool,
    cores: int | None,
) -> None:
    """Estimate the core-hours and disk of the run that `loopit reproduce` would make.

    Built-in models' times come from a table; your own models are timed here.
    """
    plan = Plan(study_config(quick, files, settings))
    timed = [cell for cell in plan.cells.values() if measure or cell.has_own_model]
    with plainly(), threadpool_limits(1):
        preflight.check(plan)
        if timed:
            click.echo(f"Timing {len(timed)} cell(s) on this machine...", err=True)
        for cell in timed:
            plan.measured[cell.label] = workload.measure(plan, cell)
    tasks = list(workload.tasks(plan, extension=extension or plan.extends_by_default))
    rows = [["experiment", "cells", "replicates", "core-hours", "of them left", "disk (MB)"]]
    for name in dict.fromkeys(task.experiment for task in tasks):
        rows.append(_row(plan, name, [task for task in tasks if task.experiment == name]))
    click.echo(table([*rows, _row(plan, "total", tasks)]))
    if cores:
        left = sum(_seconds_left(plan, task) for task in tasks)
        click.echo(f"\nAbout {duration(left / cores)} on {cores} core(s).")
    if not measure:
        click.echo(f"\nBuilt-in models' times are for {costs.MACHINE}; --measure times this one.")


def _seconds_left(plan: Plan, task: Task) -> float:
    gaps = plan.missing(task.folder, task.span.stop)
    left = sum(max(0, gap.stop - max(gap.start, task.span.start)) for gap in gaps)
    return workload.seconds_for(plan, task, left)


def _row(plan: Plan, name: str, tasks: list[Task]) -> list[str]:
    seconds = sum(workload.seconds_for(plan, task, len(task.span)) for task in tasks)
    size = sum(costs.stage_bytes(task.rule, task.cell) * len(task.span) for task in tasks)
    return [
        name,
        str(len({task.cell.label for task in tasks})),
        f"{sum(len(task.span) for task in tasks if task.is_counted):,}",
        f"{seconds / 3600:,.2f}",
        f"{sum(_seconds_left(plan, task) for task in tasks) / 3600:,.2f}",
        f"{size / 1e6:,.1f}",
    ]

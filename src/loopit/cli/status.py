"""``loopit status``."""

import sys
from collections import defaultdict
from pathlib import Path

import click

from loopit.base.errors import InputError
from loopit.cli._runs import duration, in_run, table
from loopit.study.running import costs, launch, stamps, workload
from loopit.study.running.plan import Plan
from loopit.study.running.workload import Progress, Task

Found = list[tuple[Task, Progress]]
_SHOWN_FAILURES = 10


@click.command("status", short_help="Show a run's progress, failures and time left.")
@click.argument("runs", nargs=-1, metavar="[RUN]...")
@click.option("--verify", is_flag=True, help="Read every chunk in full, to find any damage.")
def command(runs: tuple[str, ...], verify: bool) -> None:
    """Show the progress of each RUN, a name or a folder; by default, of all in results/.

    The exit status is 1 if a chunk is damaged.
    """
    started = sorted(Path("results").glob("*/state/config.yaml"))
    runs = runs or tuple(str(path.parents[1]) for path in started)
    if not runs:
        raise InputError("no run has been started in results/; name a run's folder")
    damaged = False
    for position, run in enumerate(runs):
        click.echo("\n" if position else "", nl=False)
        with in_run(run) as folder:
            damaged |= _show(Plan.load(folder), verify)
    sys.exit(int(damaged))


def _show(plan: Plan, verify: bool) -> bool:
    start = launch.last_start(plan.folder)
    tasks = workload.tasks(plan, extension=start.get("extension", plan.extends_by_default))
    found = [(task, workload.progress(plan, task, verify=verify)) for task in tasks]
    _learn_speed(plan, found)
    left = _seconds_left(plan, found)
    damage = list(dict.fromkeys(text for _, progress in found for text in progress.damage))
    running = launch.is_running(plan.folder)
    if running:
        state = f"running, as process {start.get('pid')} on {start.get('host')}"
    elif left or damage:
        state = "not running; the command that started it will finish it"
    else:
        steps = ["collect", "report"]
        if any(task.experiment == workload.EXTENSION for task, _ in found):
            steps += ["collect_extension", "report_extension"]
        undone = [step for step in steps if not stamps.stamp(plan, step).exists()]
        state = f"every chunk is done; still to run: {', '.join(undone)}" if undone else "finished"
    click.echo(f"{plan.folder}: {state}\n")
    rows = [["experiment", "replicates done", "of", "", "failed", "core time left"]]
    for name in dict.fromkeys(task.experiment for task, _ in found):
        rows.append(_row(plan, name, [item for item in found if item[0].experiment == name]))
    click.echo(table([*rows, _row(plan, "total", found)]))
    if left and (parallel := start.get("parallel")):
        longest = max(_seconds_left(plan, [item], chunks=1) for item in found)
        click.echo(
            f"\nAbout {duration(max(left / parallel, longest))} left, with {parallel} job(s) at "
            "once. Replicates count when their chunk is finished."
        )
    _section("Failed fits, which failures.csv lists in full", _failures(found))
    _section("Jobs that stopped with an error", launch.errors(plan.folder))
    _section("Damaged chunks", damage)
    return bool(damage)


def _learn_speed(plan: Plan, found: Found) -> None:
    """Expect unstarted cells to differ from the table as their model's finished fits did."""
    took: dict[str, float] = defaultdict(float)
    expected: dict[str, float] = defaultdict(float)
    for task, progress in found:
        if task.rule == "fit" and progress.done:
            for key in (task.cell.model, "" if task.cell.has_own_model else "built in"):
                took[key] += progress.seconds
                expected[key] += progress.done * costs.seconds_per_replicate(task.cell)
    for cell in plan.cells.values():
        key = cell.model if took[cell.model] or cell.has_own_model else "built in"
        if took[key]:
            plan.measured[cell.label] = (
                costs.seconds_per_replicate(cell) * took[key] / expected[key]
            )


def _seconds_left(plan: Plan, found: Found, chunks: int = sys.maxsize) -> float:
    total = 0.0
    for task, progress in found:
        if task.rule == "simulate":  # quick, and not redone for finished fits
            continue
        left = min(len(task.span) - progress.done, chunks * plan.chunk_size(task.cell))
        total += workload.seconds_for(plan, task, left, progress)
    return total


def _row(plan: Plan, name: str, found: Found) -> list[str]:
    counted = [(task, progress) for task, progress in found if task.is_counted]
    done = sum(progress.done for _, progress in counted)
    wanted = sum(len(task.span) for task, _ in counted)
    failed = sum(len(progress.failures) for _, progress in counted)
    left = _seconds_left(plan, found)
    share = f"{100 * done // wanted}%"
    return [name, f"{done:,}", f"{wanted:,}", share, f"{failed:,}", duration(left) if left else "-"]


def _failures(found: Found) -> list[str]:
    lines = [
        f"{task.cell.label}: {len(progress.failures)} in {task.rule}; replicate {number}: {reason}"
        for task, progress in found
        for number, reason in progress.failures[:1]
    ]
    more = len(lines) - _SHOWN_FAILURES
    return lines[:_SHOWN_FAILURES] + [f"and {more} more cells"] * (more > 0)


def _section(title: str, lines: list[str]) -> None:
    if lines:
        click.echo(f"\n{title}:\n" + "\n".join(f"- {line}" for line in lines))

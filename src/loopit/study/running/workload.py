"""How much work a run is, and how much of it is done."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.design.grid import Entry
from loopit.study.running import costs, replicate
from loopit.study.running.naming import ready_program
from loopit.study.running.plan import EXTENSION_STAGES, Plan
from loopit.study.running.replicate import ENTROPY_REPLICATES, cpu_seconds
from loopit.study.storage.chunks import Span, read_chunk, tile

#: The name under which all that only the extension needs is counted.
EXTENSION = "(extension)"
_MEASURE_SECONDS = 0.33


@dataclass(frozen=True)
class Task:
    """Some replicates of one cell in one of the workflow's rules."""

    experiment: str
    rule: str
    cell: Cell
    folder: Path
    span: Span

    @property
    def is_counted(self) -> bool:
        """Whether it counts in a number of replicates; datasets and tests come with the fits."""
        return self.rule not in ("simulate", "test")


def tasks(plan: Plan, *, extension: bool) -> Iterator[Task]:
    """A cell that experiments share belongs to the first of them."""
    for entry in plan.entries:
        yield from _paper_tasks(plan, entry, entry.experiments[0], Span(0, entry.replicates))
    for entry in plan.entries if extension else ():
        most = max(entry.extension.values(), default=0)
        if most > entry.replicates:
            yield from _paper_tasks(plan, entry, EXTENSION, Span(entry.replicates, most))
        for method, replicates in entry.extension.items():
            rule = EXTENSION_STAGES[method]
            folder = plan.cell_folder(entry.cell) / rule
            yield Task(EXTENSION, rule, entry.cell, folder, Span(0, replicates))


def _paper_tasks(plan: Plan, entry: Entry, experiment: str, span: Span) -> list[Task]:
    cell = entry.cell
    folders = {"independent": plan.scores_folder(cell)}
    if cell.is_fitted:
        folders = {
            "simulate": plan.cell_folder(cell) / "data",
            "fit": plan.main_folder(cell),
            "test": plan.scores_folder(cell),
        }
    return [Task(experiment, rule, cell, folder, span) for rule, folder in folders.items()]


@dataclass
class Progress:
    """Of one task. ``seconds`` is the CPU time of the finished fits."""

    done: int = 0
    seconds: float = 0.0
    failures: list[tuple[int, str]] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


def progress(plan: Plan, task: Task, *, verify: bool = False) -> Progress:
    """``verify`` reads every column, and so checks every checksum."""
    found, position = Progress(), task.span.start
    stored = plan.stored(task.folder)
    for span in tile(task.span, stored, task.span.stop):
        first, position = position, min(span.stop, task.span.stop)
        if span not in stored:
            continue
        try:
            path = span.path(task.folder)
            _, columns = read_chunk(path, lambda name: verify or name in ("failure", "seconds"))
        except InputError as error:
            found.damage.append(str(error))
            continue
        found.done += position - first
        if "failure" in columns:
            rows = slice(first - span.start, position - span.start)
            reasons = columns["failure"][rows]
            found.seconds += float(columns["seconds"][rows].sum())
            found.failures += [(first + int(i), str(reasons[i])) for i in np.flatnonzero(reasons)]
    return found


def seconds_for(plan: Plan, task: Task, replicates: int, found: Progress | None = None) -> float:
    """With the jobs' start-up; at the pace of the task's finished fits, or else the plan's."""
    each = costs.stage_seconds(task.rule, task.cell, plan.seconds(task.cell))
    if found and found.seconds:
        each = found.seconds / found.done
    jobs = math.ceil(replicates / plan.chunk_size(task.cell))
    return each * replicates + costs.JOB_SECONDS * jobs


def measure(plan: Plan, cell: Cell) -> float:
    """Seconds per replicate on this machine, from a third of a second's worth, or one."""
    if not cell.is_fitted:
        for count in (10, 2000):  # the first pass loads libraries
            start = cpu_seconds()
            pits = replicate.simulate_independent(cell, 0, count)
            plan.scoring(cell).apply({registry.INDEPENDENT: pits})
        return (cpu_seconds() - start) / count
    program = ready_program(cell, plan.folder)
    replicate.redo(cell, ENTROPY_REPLICATES, program)  # a first fit also loads libraries
    times: list[float] = []
    while sum(times) < _MEASURE_SECONDS:
        times.append(replicate.redo(cell, ENTROPY_REPLICATES + 1 + len(times), program)["seconds"])
    return float(np.mean(times))

"""How much work a run is, and how much of it is done."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.running import costs, replicate
from loopit.study.running.naming import ready_program
from loopit.study.running.plan import RULES, Plan
from loopit.study.running.replicate import ENTROPY_REPLICATES, cpu_seconds
from loopit.study.storage.chunks import Span, read_chunk, stored_parts
from loopit.study.storage.manifest import EXTENSION_STAGES, Manifest, StoredCell

#: The name under which all that only the extension needs is counted.
EXTENSION = "(extension)"
_MEASURE_SECONDS = 0.33


@dataclass(frozen=True)
class Task:
    """Some replicates of one cell in one of the workflow's rules."""

    experiment: str
    rule: str
    label: str
    folder: Path
    span: Span

    @property
    def is_counted(self) -> bool:
        """Whether it counts in a number of replicates; datasets and tests come with the fits."""
        return self.rule not in ("simulate", "test")


def tasks(run: Manifest, *, extension: bool) -> Iterator[Task]:
    """A cell that experiments share belongs to the first of them."""
    for cell in run.cells.values():
        yield from _paper_tasks(run, cell, cell.experiments[0], Span(0, cell.replicates))
    for cell in run.cells.values() if extension else ():
        if cell.most_replicates > cell.replicates:
            more = Span(cell.replicates, cell.most_replicates)
            yield from _paper_tasks(run, cell, EXTENSION, more)
        for method, replicates in cell.extension.items():
            stage = EXTENSION_STAGES[method]
            yield Task(EXTENSION, stage, cell.label, run.chunks(cell, stage), Span(0, replicates))


def _paper_tasks(run: Manifest, cell: StoredCell, experiment: str, span: Span) -> Iterator[Task]:
    for stage, rule in (RULES if cell.is_fitted else {"tests": "independent"}).items():
        yield Task(experiment, rule, cell.label, run.chunks(cell, stage), span)


@dataclass
class Progress:
    """Of one task. ``seconds`` is the CPU time of the finished fits."""

    done: int = 0
    seconds: float = 0.0
    failures: list[tuple[int, str]] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


def progress(task: Task, verify: Callable[[Path], None] | None = None) -> Progress:
    """``verify`` raises an InputError for a chunk that is not to be trusted."""
    found = Progress()
    for part, span in stored_parts(task.folder, task.span):
        try:
            if verify:
                verify(span.path(task.folder))
            _, columns = read_chunk(span.path(task.folder), ("failure", "seconds").__contains__)
        except InputError as error:
            found.damage.append(str(error))
            continue
        found.done += len(part)
        if "failure" in columns:
            rows = slice(part.start - span.start, part.stop - span.start)
            reasons = columns["failure"][rows]
            found.seconds += float(columns["seconds"][rows].sum())
            found.failures += [
                (part.start + int(i), str(reasons[i])) for i in np.flatnonzero(reasons)
            ]
    return found


def seconds_for(plan: Plan, task: Task, replicates: int, found: Progress | None = None) -> float:
    """With the jobs' start-up; at the pace of the task's finished fits, or else the plan's."""
    cell = plan.design.entries[task.label].cell
    each = costs.stage_seconds(task.rule, cell, plan.seconds(cell))
    if found and found.seconds:
        each = found.seconds / found.done
    jobs = math.ceil(replicates / plan.chunk_size(cell))
    return each * replicates + costs.JOB_SECONDS * jobs


def bytes_for(plan: Plan, task: Task) -> int:
    return costs.stage_bytes(task.rule, plan.design.entries[task.label].cell) * len(task.span)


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

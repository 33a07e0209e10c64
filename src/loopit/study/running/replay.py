"""Reruns one replicate from its seed, and compares it with what the run stored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from loopit.base.types import Dataset
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.running import replicate
from loopit.study.running.naming import ready_program
from loopit.study.running.plan import Plan
from loopit.study.running.replicate import Record
from loopit.study.storage.chunks import Span, read_span


@dataclass(frozen=True)
class Replay:
    """``record`` has the columns of the run's chunks; ``stored``, those that the run holds."""

    data: Dataset
    record: Record
    stored: Record

    @property
    def differences(self) -> list[str]:
        """The stored columns that the rerun does not equal bit for bit."""
        rerun = self.record | {f"data.{name}": values for name, values in self.data.items()}
        return [
            name
            for name, value in self.stored.items()
            if name != "seconds" and not _equal(value, rerun.get(name))
        ]


def _equal(stored: object, rerun: object) -> bool:
    first, second = np.asarray(stored), np.asarray(rerun)
    if rerun is None:  # a failed fit is stored as NaN and empty arrays
        return first.dtype.kind != "U" and bool(np.isnan(first).all())
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def replay(plan: Plan, cell: Cell, number: int) -> Replay:
    with threadpool_limits(1):  # as in a job, since threads change the order of sums
        if cell.is_fitted:
            data = replicate.simulate(cell, number)
            record = replicate.redo(cell, number, ready_program(cell, plan.folder))
        else:
            u = replicate.simulate_independent(cell, number, number + 1)[0]
            data, record = {"u": u}, {f"pit.{registry.INDEPENDENT}": u, "failure": ""}
        if not record["failure"]:
            pits = {k.removeprefix("pit."): [v] for k, v in record.items() if k.startswith("pit.")}
            record |= {k: v[0] for k, v in plan.scoring(cell).apply(pits).items()}
    folders = {plan.cell_folder(cell) / "data", plan.main_folder(cell), plan.scores_folder(cell)}
    stored: Record = {}
    for folder in sorted(folders):
        stored |= _stored(plan, folder, number)
    return Replay(data, record, stored)


def _stored(plan: Plan, folder: Path, number: int) -> Record:
    if not any(span.start <= number < span.stop for span in plan.stored(folder)):
        return {}
    columns = read_span(folder, Span(number, number + 1), lambda name: True)
    return {name: values[0] for name, values in columns.items()}

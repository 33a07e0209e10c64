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
from loopit.study.storage.chunks import Span, is_result, read_span, stored_parts
from loopit.study.storage.finding import open_run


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
    return Replay(data, record, _stored(plan.folder, cell.label, number))


def _stored(folder: Path, label: str, number: int) -> Record:
    """What the run holds, whichever code computed it. A snapshot holds nothing."""
    stored: Record = {}
    if (folder / "state").is_dir():
        run, span = open_run(folder), Span(number, number + 1)
        for stage in {"data", "fits", "tests"} & run.cells[label].stages.keys():
            chunks = run.chunks(run.cells[label], stage)
            if any(stored_parts(chunks, span)):
                stored |= {k: v[0] for k, v in read_span(chunks, span, is_result).items()}
    return dict(sorted(stored.items()))

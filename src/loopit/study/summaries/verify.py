"""Whether all that a run holds is whole, and goes with what it was made from."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.study.running.scoring import score
from loopit.study.storage import lineage
from loopit.study.storage.chunks import Span, read_chunk, read_span, stored_parts
from loopit.study.storage.manifest import Manifest
from loopit.study.summaries import tabulate
from loopit.uniformity.scores import SCORES

_RESCORED = 20


def verify_chunk(path: Path) -> None:
    """Reading every column checks every checksum."""
    columns = read_chunk(path, lambda name: True)[1]
    verify_sources(path)
    for other in lineage.contradicting(path, columns):
        raise InputError(
            f"chunks {path} and {other} differ where they overlap; delete both and run again"
        )


def verify_sources(path: Path) -> None:
    """A chunk must go with the stored chunks that it was made from."""
    if problem := lineage.outdated(path):
        raise InputError(problem)
    if path.parent.name.startswith("tests-"):
        meta, _ = read_chunk(path, lambda name: False)
        if meta["format"] == 1:
            _rescore(path, read_chunk(path, lambda name: True)[1])


def _rescore(path: Path, scores: dict[str, np.ndarray]) -> None:
    """Format 1 has no lineage, so the first scores of each stretch are computed again."""
    fits, span = path.parents[1] / "fits", Span.parse(path.stem)
    for part, chunk in stored_parts(fits, span):
        some = Span(part.start, min(part.stop, part.start + _RESCORED))
        pits = read_span(fits, some, lambda name: name.startswith("pit."))
        for name, values in scores.items():
            _, kind, test = name.split(".")
            if test in SCORES:
                again, stored = score(test, pits[f"pit.{kind}"]), values[some.start - span.start :]
                if not np.allclose(again, stored[: len(some)], 1e-4, 1e-12, equal_nan=True):
                    raise InputError(
                        f"chunk {path} was made from an earlier {chunk.path(fits)}; delete it "
                        "and run again to recompute it"
                    )


def outdated_rates(run: Manifest) -> Iterator[str]:
    """The tables whose counts of rejections are not those of the stored chunks."""
    for path in (run.folder / "rates.csv", run.folder / "extension" / "rates.csv"):
        if not path.is_file():
            continue
        with path.open(encoding="utf-8", newline="") as stream:
            rows = {
                (r["cell"], r["pit"], r["test"]): r["rejections"] for r in csv.DictReader(stream)
            }
        for cell in run.cells.values():
            count = (
                cell.replicates
                if path.parent == run.folder
                else max(cell.extension.values(), default=0)
            )
            try:
                scores = tabulate.read_scores(run, cell, count) if count else None
            except InputError:  # a chunk that is missing or damaged is reported as that
                continue
            for row in tabulate.rate_rows(cell, scores, None, run.config.alpha) if scores else ():
                if rows.get((cell.label, row["pit"], row["test"])) != str(row["rejections"]):
                    yield (
                        f"{path} does not have the counts of cell {cell.label}'s chunks; "
                        "`loopit report` redoes it"
                    )
                    break

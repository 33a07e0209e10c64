"""The jobs that test a chunk's PITs. They load nothing that a fit needs."""

from pathlib import Path

import numpy as np

from loopit.study.design import registry
from loopit.study.running.scoring import Scoring
from loopit.study.storage import lineage
from loopit.study.storage.chunks import Span, read_span


def test(output: Path) -> None:
    folder, span = output.parents[1], Span.parse(output.stem)
    scoring, made_from = Scoring.load(output.parent), lineage.sources(folder, span, "fits")
    columns = read_span(folder / "fits", span, lambda name: name.startswith("pit."))
    pits = {name.removeprefix("pit."): values for name, values in columns.items()}
    lineage.store(output, scoring.apply(pits), made_from)


def independent(output: Path) -> None:
    """These PITs are quicker to draw again than to read, so only their scores are stored."""
    from loopit.study.running.naming import load_cell
    from loopit.study.running.replicate import simulate_independent

    cell, scoring = load_cell(output.parent), Scoring.load(output.parent)
    span, parts = Span.parse(output.stem), []
    for start in range(span.start, span.stop, 5000):
        pits = simulate_independent(cell, start, min(start + 5000, span.stop))
        parts.append(scoring.apply({registry.INDEPENDENT: pits}))
    lineage.store(output, {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}, {})

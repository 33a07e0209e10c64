"""Collects a run's chunks into ``rates.csv`` and the other files that its report is made from."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from loopit.base.atomic import write_text
from loopit.base.errors import InputError
from loopit.base.spreadsheet import write_csv
from loopit.base.types import Array
from loopit.study.storage import lineage
from loopit.study.storage.chunks import FORMAT, Span, covering_chunks, read_chunk
from loopit.study.storage.finding import open_run
from loopit.study.storage.manifest import Manifest, StoredCell
from loopit.study.storage.provenance import provenance
from loopit.study.summaries import tabulate
from loopit.study.summaries.paired import Column, write_paired
from loopit.study.summaries.tabulate import Row

_DEPENDENCE_KINDS = ("loo_cdf", "posterior_cdf", "spp")


def collect(folder: Path) -> None:
    run = open_run(folder)
    cells, alpha = list(run.cells.values()), run.config.alpha
    stored = [(run.chunks(cell, "fits"), cell.replicates) for cell in cells if cell.is_fitted]
    stored += [(run.chunks(cell, "tests"), cell.replicates) for cell in cells]
    made_by = makers(stored)
    rates: list[Row] = []
    failures: list[Row] = []
    dependence: list[Row] = []
    diagnostics, example = [], []
    paired: dict[str, dict[Column, Array]] = {}
    nulls = {
        label: tabulate.read_scores(run, run.cells[label], run.cells[label].replicates)
        for label in run.cells.keys() & {cell.null or "" for cell in cells}
    }
    for cell in cells:
        scores = nulls.get(cell.label) or tabulate.read_scores(run, cell, cell.replicates)
        rates += tabulate.rate_rows(cell, scores, nulls.get(cell.null or ""), alpha)
        paired.setdefault(cell.datasets, {}).update(tabulate.paired_outcomes(cell, scores, alpha))
        if not cell.is_fitted:
            continue
        arrays = [f"pit.{kind}" for kind in _DEPENDENCE_KINDS]
        fits = tabulate.read_fits(run.chunks(cell, "fits"), cell.replicates, *arrays)
        diagnostics.append(tabulate.diagnostics_row(cell, "fit", fits))
        failures += tabulate.failure_rows(cell, "fit", fits)
        if cell.null == cell.label:
            dependence += tabulate.dependence_rows(cell, fits, _DEPENDENCE_KINDS)
        pot_c = scores.values.get(("loo_cdf", "pot_c"), np.empty(0))
        for number in np.flatnonzero(pot_c < alpha)[:1]:
            pits = [
                float(f"{u:.6g}" if u < 0.5 else f"{u:.17g}") for u in fits["pit.loo_cdf"][number]
            ]
            example.append({"cell": cell.label, "replicate": int(number), "pits": pits})

    write_tables(folder, rates, diagnostics, failures)
    write_rows(folder / "dependence.csv", dependence, ["cell", "pit", "variance_ratio"])
    write_paired(folder, paired.values())
    write_record(folder, run, cells, made_by, examples=example)


def write_tables(
    folder: Path, rates: list[Row], diagnostics: list[Row], failures: list[Row]
) -> None:
    write_rows(folder / "rates.csv", rates, ["cell", "pit", "test"])
    write_rows(folder / "diagnostics.csv", diagnostics, ["cell", "stage", "replicates", "failed"])
    write_rows(folder / "failures.csv", failures, ["cell", "stage", "replicate", "reason"])


def write_rows(path: Path, rows: list[Row], columns_if_empty: list[str]) -> None:
    """Every cell's parameters come together, before ``is_null``."""
    names = list(dict.fromkeys(name for row in rows for name in row)) or columns_if_empty
    if "is_null" in names:
        head = dict.fromkeys(k for row in rows for k in list(row)[: list(row).index("is_null")])
        names = [*head, *(name for name in names if name not in head)]
    write_csv(path, pd.DataFrame(rows, columns=names))


def makers(stored: Iterable[tuple[Path, int]]) -> list[dict[str, str]]:
    """The code and libraries behind the first replicates of some folders of chunks.

    Every chunk must go with those that it was made from.
    """
    found = set()
    for folder, replicates in stored:
        for span in covering_chunks(folder, Span(0, replicates)):
            if problem := lineage.outdated(span.path(folder)):
                raise InputError(problem)
            found.add(json.dumps(read_chunk(span.path(folder), lambda name: False)[0]["made_by"]))
    return [json.loads(text) for text in sorted(found)]


def description(cell: StoredCell) -> dict[str, object]:
    """``name`` and ``tests`` are digests of the cell's settings, its tests and their code."""
    return {
        "draws": cell.draws,
        "datasets": cell.datasets,
        "name": cell.name,
        "tests": cell.stages["tests"],
    }


def write_record(
    folder: Path,
    run: Manifest,
    cells: Sequence[StoredCell],
    made_by: list[dict[str, str]],
    **extra: object,
) -> None:
    """``config.yaml``, which reruns the study, and ``run.json``, which describes it."""
    described = {cell.label: description(cell) for cell in cells}
    experiments = [
        experiment | {"cells": labels}
        for experiment in run.experiments
        if (labels := [label for label in experiment["cells"] if label in described])
    ]
    record = {
        "format": FORMAT,
        "run": run.config.run,
        "alpha": run.config.alpha,
        "experiments": experiments,
        "cells": described,
        "computed_by": made_by,
        "collected_by": provenance(),
        **extra,
    }
    write_text(folder / "config.yaml", (run.folder / "state" / "config.yaml").read_text("utf-8"))
    write_text(folder / "run.json", json.dumps(record) + "\n")

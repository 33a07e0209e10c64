"""Collects a run's chunks into ``rates.csv`` and the other files that its report is made from."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from loopit.base.atomic import write_text
from loopit.base.spreadsheet import write_csv
from loopit.study.design import registry
from loopit.study.design.config import to_yaml
from loopit.study.design.grid import Entry
from loopit.study.running.plan import Plan
from loopit.study.storage.chunks import FORMAT, Span, covering_chunks, read_chunk
from loopit.study.storage.provenance import provenance
from loopit.study.summaries import tabulate
from loopit.study.summaries.tabulate import Row

_DEPENDENCE_KINDS = ("loo_cdf", "posterior_cdf", "spp")


def collect(folder: Path) -> None:
    plan = Plan.load(folder)
    entries = plan.design.entries
    rates: list[Row] = []
    failures: list[Row] = []
    dependence: list[Row] = []
    diagnostics, example = [], []
    nulls = {
        label: tabulate.read_scores(plan, entry, entry.replicates)
        for label, entry in entries.items()
        if any(other.null == label for other in plan.entries)
    }
    for label, entry in entries.items():
        scores = nulls.get(label) or tabulate.read_scores(plan, entry, entry.replicates)
        rates += tabulate.rate_rows(entry, scores, nulls.get(entry.null or ""), plan.config.alpha)
        if not entry.cell.is_fitted:
            continue
        arrays = [f"pit.{kind}" for kind in _DEPENDENCE_KINDS]
        fits = tabulate.read_fits(plan.cell_folder(entry.cell) / "fits", entry.replicates, *arrays)
        diagnostics.append(tabulate.diagnostics_row(entry, "fit", fits))
        failures += tabulate.failure_rows(entry, "fit", fits)
        if entry.null == entry.cell.label:
            dependence += tabulate.dependence_rows(entry, fits, _DEPENDENCE_KINDS)
        pot_c = scores.values.get(("loo_cdf", "pot_c"), np.empty(0))
        for number in np.flatnonzero(pot_c < plan.config.alpha)[:1]:
            pits = [
                float(f"{u:.6g}" if u < 0.5 else f"{u:.17g}") for u in fits["pit.loo_cdf"][number]
            ]
            example.append({"cell": entry.cell.label, "replicate": int(number), "pits": pits})

    write_tables(folder, rates, diagnostics, failures)
    write_rows(folder / "dependence.csv", dependence, ["cell", "pit", "variance_ratio"])
    fitted = [e for e in plan.entries if e.cell.is_fitted]
    stored = [(plan.cell_folder(e.cell) / "fits", e.replicates) for e in fitted]
    stored += [(plan.scores_folder(e.cell), e.replicates) for e in plan.entries]
    write_record(folder, plan, plan.entries, stored, examples=example)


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


def write_record(
    folder: Path,
    plan: Plan,
    entries: Sequence[Entry],
    stored: Iterable[tuple[Path, int]],
    **extra: object,
) -> None:
    """``config.yaml``, which reruns the study, and ``run.json``, which describes it."""
    made_by = {
        json.dumps(read_chunk(span.path(chunks), lambda name: False)[0]["made_by"])
        for chunks, replicates in stored
        for span in covering_chunks(chunks, Span(0, replicates))
    }
    experiments = []
    for name, experiment in plan.design.experiments.items():
        cells = [entry.cell for entry in entries if name in entry.experiments]
        named = dict.fromkeys(key for cell in cells for key in cell.given)
        varying = [k for k in named if len({cell.parameters.get(k) for cell in cells}) > 1]
        if cells:
            experiments.append(
                {
                    "name": name,
                    "title": experiment.title or name,
                    "dgp": registry.short_name(experiment.dgp),
                    "model": registry.short_name(experiment.model),
                    "x": experiment.x or next(iter(varying or named), None),
                    "cells": [cell.label for cell in cells],
                }
            )
    record = {
        "format": FORMAT,
        "run": plan.config.run,
        "alpha": plan.config.alpha,
        "experiments": experiments,
        "computed_by": [json.loads(text) for text in sorted(made_by)],
        "collected_by": provenance(),
        **extra,
    }
    write_text(folder / "config.yaml", to_yaml(plan.config))
    write_text(folder / "run.json", json.dumps(record) + "\n")

"""Opening a run of format 1, which has no manifest. Nothing on disk is changed.

Its config says which cells it has, but a cell may have several folders, one for each version of
its code. The name of the run's stamps is a digest of the config and of the folders in use, so it
tells which.
"""

import csv
import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.study.design.grid import Design
from loopit.study.design.strict_yaml import read_config_file
from loopit.study.storage.chunks import stored_spans
from loopit.study.storage.manifest import (
    Manifest,
    StoredCell,
    describe_experiments,
    recorded_config,
)

_STAGES = {name: name for name in ("data", "fits", "bootstrap", "integrated")}
_MOST_TRIALS = 20_000


def work_out_manifest(folder: Path) -> Manifest:
    config = recorded_config(folder)
    try:
        design = Design(config)
    except InputError as error:
        return _without_code(folder, error)
    entries = design.entries
    options = [_candidates(folder, label, config.seed) for label in entries]
    cells = {}
    for entry, tests in zip(entries.values(), _in_use(folder, options), strict=True):
        cell = StoredCell.of(entry, tests.parent.name, _STAGES | {"tests": tests.name})
        extension = {method: n for method, n in cell.extension.items() if method != "one_fit"}
        cells[cell.label] = replace(cell, extension=extension)
    return Manifest(folder, config, cells, describe_experiments(design))


def _candidates(folder: Path, label: str, seed: int) -> list[Path]:
    """The folders of scores that a cell may be using, the latest first."""
    found = []
    for tests in (folder / "cells").glob(f"{label}-{'?' * 12}/tests-*/tests.json"):
        if json.loads((tests.parents[1] / "cell.json").read_bytes())["seed"] == seed:
            found.append(tests)
    if not found:
        raise InputError(f"{folder / 'cells'} has no folder for cell {label}")
    return [path.parent for path in sorted(found, key=lambda path: -path.stat().st_mtime)]


def _in_use(folder: Path, options: list[list[Path]]) -> tuple[Path, ...]:
    if all(len(candidates) == 1 for candidates in options):
        return tuple(candidates[0] for candidates in options)
    recorded = read_config_file(folder / "state" / "config.yaml")
    kept = {k: v for k, v in recorded.items() if k not in ("chunk_size", "nabiximols_csv")}
    settings = to_json(kept, inf_nan_mode="null").decode()
    stamp = Path(json.loads((folder / "state" / "started.json").read_bytes())["stamps"]["collect"])
    for choice in itertools.islice(_choices(options), _MOST_TRIALS):
        if stamp.name.startswith(digest([settings, [path.parts[-2:] for path in choice]])[:12]):
            return choice
    first, second, *_ = next(candidates for candidates in options if len(candidates) > 1)
    raise InputError(
        f"{folder} has several versions of some cells, such as {first} and {second}, and does "
        "not say which it uses; move the others out of its folder"
    )


def _choices(options: list[list[Path]]) -> Iterator[tuple[Path, ...]]:
    """First those that one config would give: the same tests and settings throughout."""

    def kind(path: Path) -> tuple[Any, ...]:
        stored = json.loads((path.parent / "cell.json").read_bytes())
        size = stored["settings"]["chains"], stored["settings"]["draws"]
        return path.name, stored["backend"], *size, *stored["upc_tests"]

    yield tuple(candidates[0] for candidates in options)
    kinds = {path: kind(path) for candidates in options for path in candidates}
    common = list(dict.fromkeys(kinds.values()))
    for wanted in itertools.combinations_with_replacement(common, 2):  # fitted, and independent
        narrowed = [[p for p in paths if kinds[p] in wanted] for paths in options]
        yield from itertools.islice(itertools.product(*narrowed), _MOST_TRIALS // 20)
    yield from itertools.product(*options)


def _without_code(folder: Path, error: InputError) -> Manifest:
    """From the summaries, for a finished run whose DGPs or models are no longer at hand."""
    config, started = recorded_config(folder), (folder / "state" / "config.yaml").read_bytes()
    places = (place for place in (folder, folder / "previous") if (place / "run.json").is_file())
    place = next((p for p in places if (p / "config.yaml").read_bytes() == started), None)
    if place is None:
        raise InputError(f"{folder} is unfinished, and its config no longer loads: {error}")
    record = json.loads((place / "run.json").read_bytes())
    with (place / "rates.csv").open(encoding="utf-8", newline="") as stream:
        rows = {row["cell"]: row for row in csv.DictReader(stream)}
    options = [_candidates(folder, label, config.seed) for label in rows]
    cells = {}
    for (label, row), tests in zip(rows.items(), _in_use(folder, options), strict=True):
        stored = json.loads((tests.parent / "cell.json").read_bytes())
        names = list(row)[list(row).index("model") + 1 : list(row).index("is_null")]
        parameters = {name: _value(row[name]) for name in names if row[name]} | stored["given"]
        refits = {"calibrated": "bootstrap", "integrated": "integrated"}
        spans = {method: stored_spans(tests.parent / stage) for method, stage in refits.items()}
        cells[label] = StoredCell(
            label,
            tests.parent.name,
            _STAGES | {"tests": tests.name},
            row["dgp"],
            row["model"],
            parameters,
            replicates=int(row["replicates"]) + int(row["failed"]),
            draws=stored["settings"]["chains"] * stored["settings"]["draws"],
            datasets=label,
            experiments=row["experiments"].split(),
            null=label if row["is_null"] == "True" else None,
            extension={method: found[-1].stop for method, found in spans.items() if found},
        )
    for name, experiment in config.experiments.items():
        null_at = experiment.null_at if experiment else None
        own = [cell for cell in cells.values() if name in cell.experiments and null_at]
        for cell, other in itertools.product(own, cells.values()):
            same = (other.dgp, other.model) == (cell.dgp, cell.model)
            if same and other.parameters == cell.parameters | (null_at or {}):
                cells[cell.label] = replace(cell, null=other.label)
    return Manifest(folder, config, cells, record["experiments"])


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

"""Reads the summary files of a run, or of its extension."""

import csv
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from loopit.base.errors import InputError
from loopit.plots.methods import PITS, TESTS, Method
from loopit.study.design.config import inherited
from loopit.study.summaries.paired import PAIRED_FILE, Paired

Value = float | str
Row = dict[str, str]
#: The parameter that sets a cell's draws per chain.
DRAWS_COLUMN = "sampler.draws"


@dataclass(frozen=True, eq=False)
class RunCell:
    label: str
    dgp: str
    model: str
    parameters: dict[str, Value]
    is_null: bool

    def value(self, name: str) -> Value | None:
        """Of a parameter, or the model's name."""
        return self.model if name == "model" else self.parameters.get(name)


@dataclass(frozen=True)
class Rate:
    """A row of ``rates.csv``. The rates are NaN if no replicate is usable."""

    replicates: int
    failed: int
    rejections: int
    rate: float
    mcse: float
    ci_low: float
    ci_high: float
    size_adjusted_rate: float
    size_adjusted_mcse: float


@dataclass(frozen=True)
class RunExperiment:
    name: str
    title: str
    x: str | None
    cells: list[RunCell]


class Run:
    """The summaries in ``folder``, indexed by cell."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.record: dict[str, Any] = json.loads(self._text("run.json"))
        self.name: str = self.record["run"]
        self.alpha: float = self.record["alpha"]
        self.config = self._text("config.yaml")
        self.cells: dict[str, RunCell] = {}
        self.rates: dict[str, dict[Method, Rate]] = {}
        for row in self._rows("rates.csv"):
            self._add(row)
        self.experiments = [self._experiment(e) for e in self.record["experiments"]]
        self.diagnostics = {(r["cell"], r["stage"]): r for r in self._rows("diagnostics.csv")}
        self.failures = self._rows("failures.csv")

    @cached_property
    def dependence(self) -> dict[tuple[str, str], Row]:
        """By cell and kind of PIT. The extension has no such file."""
        return {(row["cell"], row["pit"]): row for row in self._rows("dependence.csv")}

    @cached_property
    def paired(self) -> Paired:
        paired = Paired(self.folder)
        for (label, pit, test), totals in paired.totals().items():
            rate = self.rates.get(label, {}).get(Method(pit, test))
            if rate is None or (rate.replicates, rate.rejections) != totals:
                raise InputError(
                    f"{self.folder / PAIRED_FILE} and rates.csv differ on {label}, so they are "
                    "not of one run; collect the run again"
                )
        return paired

    @cached_property
    def sensitivity(self) -> "Run | None":
        """The sensitivity study whose summaries lie within this run's."""
        folder = self.folder / "sensitivity"
        if not (folder / "run.json").exists():
            return None
        varied = Run(folder)
        ours, theirs = (inherited(yaml.safe_load(run.config)) for run in (self, varied))
        for key in (key for key in ours if ours[key] != theirs[key]):
            raise InputError(
                f"{folder} and {self.folder} differ in the key {key}, so they are not of one "
                "study; run both with one config"
            )
        return varied

    @cached_property
    def has_r_pvalues(self) -> bool:
        return {"ks_r", "ad_r"} <= {m.test for rates in self.rates.values() for m in rates}

    def rate(self, cell: RunCell, method: Method) -> Rate | None:
        return self.rates[cell.label].get(method)

    def methods(self, cells: Iterable[RunCell]) -> list[Method]:
        """All that these cells have, by kind of PIT, with users' tests last."""
        found = {method for cell in cells for method in self.rates[cell.label]}
        tests = [*TESTS, *sorted({method.test for method in found} - TESTS.keys())]
        return sorted(found, key=lambda m: (list(PITS).index(m.pit), tests.index(m.test)))

    def draws(self, cell: RunCell) -> int:
        """Per fit. An older run.json lacks them, and then they are the config's or Stan's."""
        if "cells" in self.record:
            return self.record["cells"][cell.label]["draws"]
        sampler = self._sampler
        own = sampler["models"].get(cell.model, {})
        chains = own.get("chains") or sampler["chains"] or 4
        return chains * (own.get("draws") or sampler["draws"] or 1000)

    @cached_property
    def _sampler(self) -> dict[str, Any]:
        return yaml.safe_load(self.config)["sampler"]

    def _text(self, name: str) -> str:
        if not (self.folder / name).is_file():
            raise InputError(f"{self.folder / name} does not exist; collect the run first")
        return (self.folder / name).read_bytes().decode()

    def _rows(self, name: str) -> list[Row]:
        self._text(name)
        with (self.folder / name).open(encoding="utf-8", newline="") as stream:
            rows = list(csv.DictReader(stream))
        for line, row in enumerate(rows, 2):
            if None in row or None in row.values():
                raise InputError(
                    f"{self.folder / name} is damaged: row {line} has the wrong length"
                )
        return [{name: _unguarded(text) for name, text in row.items()} for row in rows]

    def _add(self, row: Row) -> None:
        label, method = row["cell"], Method(row["pit"], row["test"])
        if label not in self.cells:
            names = list(row)[list(row).index("model") + 1 : list(row).index("is_null")]
            parameters = {name: _value(row[name]) for name in names if row[name] != ""}
            is_null = row["is_null"] == "True"
            self.cells[label] = RunCell(label, row["dgp"], row["model"], parameters, is_null)
            self.rates[label] = {}
        if method in self.rates[label] or not math.isclose(float(row["alpha"]), self.alpha):
            raise InputError(
                f"{self.folder / 'rates.csv'} mixes runs: {label} has a second row for "
                f"{method.label}, or another α than run.json"
            )
        self.rates[label][method] = Rate(
            int(row["replicates"]),
            int(row["failed"]),
            int(row["rejections"]),
            *(number(row, name) for name in list(Rate.__annotations__)[3:]),
        )

    def _experiment(self, entry: dict[str, Any]) -> RunExperiment:
        """A cell to which no test applies has no rates, and is not among the cells."""
        cells = [self.cells[label] for label in entry["cells"] if label in self.cells]
        return RunExperiment(entry["name"], entry["title"], entry["x"], cells)


def number(row: Row, name: str) -> float:
    """NaN for an empty or absent column."""
    return float(row.get(name) or "nan")


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from seeing a formula."""
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@", "'\t", "'\r")) else text


def _value(text: str) -> Value:
    """A number only if written as one is, so that the categories "01" and "1" stay apart."""
    try:
        value = float(text)
    except ValueError:
        return text
    is_number = not math.isnan(value) and text in (repr(value), repr(value).removesuffix(".0"))
    return value if is_number else text

"""What a run holds and where. With it, a run opens whatever has become of the code that made it."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.study.design import registry
from loopit.study.design.config import INERT_KEYS, Config, validate
from loopit.study.design.grid import Design, Entry
from loopit.study.design.strict_yaml import read_config_file
from loopit.study.storage.chunks import FORMAT

#: The stage of each of the extension's methods.
EXTENSION_STAGES = {"calibrated": "bootstrap", "one_fit": "one_fit", "integrated": "integrated"}


@dataclass(frozen=True)
class StoredCell:
    """``name`` is its folder, and ``stages`` gives each stage's folder within that.

    ``extension`` has the replicates by method. Cells with equal ``datasets`` saw the same data.
    """

    label: str
    name: str
    stages: dict[str, str]
    dgp: str
    model: str
    parameters: dict[str, Any]
    replicates: int
    draws: int
    datasets: str
    experiments: list[str] = field(default_factory=list)
    null: str | None = None
    extension: dict[str, int] = field(default_factory=dict)

    @staticmethod
    def of(entry: Entry, name: str, stages: dict[str, str]) -> "StoredCell":
        cell = entry.cell
        return StoredCell(
            cell.label,
            name,
            stages,
            registry.short_name(cell.dgp),
            registry.short_name(cell.model),
            cell.parameters,
            entry.replicates,
            cell.settings.chains * cell.settings.draws * cell.is_fitted,
            digest([cell.identity, {k: v for k, v in cell.given.items() if k in cell.files}])[:12],
            entry.experiments,
            entry.null,
            entry.extension,
        )

    @property
    def is_fitted(self) -> bool:
        return self.model != registry.NO_MODEL

    @property
    def most_replicates(self) -> int:
        """The extension may need more than the paper's methods do."""
        return max(self.replicates, *self.extension.values(), 0)


@dataclass(frozen=True, eq=False)
class Manifest:
    """``cells`` are by label. ``experiments`` are as ``run.json`` lists them."""

    folder: Path
    config: Config
    cells: dict[str, StoredCell]
    experiments: list[dict[str, Any]]

    def chunks(self, cell: StoredCell, stage: str) -> Path:
        """The folder of a cell's "data", "fits" or "tests", or of a stage of the extension."""
        return self.folder / "cells" / cell.name / cell.stages[stage]

    @cached_property
    def digest(self) -> str:
        """Of all that the summaries depend on, but for their own code."""
        settings = self.config.model_dump_json(exclude=INERT_KEYS)
        return digest([settings, [[cell.name, cell.stages] for cell in self.cells.values()]])[:12]

    def to_json(self) -> str:
        cells = [asdict(cell) for cell in self.cells.values()]
        return (
            json.dumps({"format": FORMAT, "experiments": self.experiments, "cells": cells}) + "\n"
        )

    @staticmethod
    def load(folder: Path) -> "Manifest":
        config, path = recorded_config(folder), folder / "state" / "manifest.json"
        try:
            content = json.loads(path.read_bytes())
            if content["format"] <= FORMAT:
                cells = {fields["label"]: StoredCell(**fields) for fields in content["cells"]}
                return Manifest(folder, config, cells, content["experiments"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}); run again to rewrite it") from None
        raise InputError(f"{path} has format {content['format']}, which needs a newer loopit")


def recorded_config(folder: Path) -> Config:
    """That of the run that was last started in this folder."""
    path = folder / "state" / "config.yaml"
    if not path.is_file():
        snapshot = ": it holds summaries alone, and no replicates" * (folder / "rates.csv").exists()
        raise InputError(f"no run has been started in {folder}{snapshot}")
    return validate(read_config_file(path))


def describe_experiments(design: Design) -> list[dict[str, Any]]:
    found = []
    for name, experiment in design.experiments.items():
        cells = [entry.cell for entry in design.entries.values() if name in entry.experiments]
        named = dict.fromkeys(key for cell in cells for key in cell.given)
        varying = [k for k in named if len({cell.parameters.get(k) for cell in cells} - {None}) > 1]
        found.append(
            {
                "name": name,
                "title": experiment.title or name,
                "dgp": registry.short_name(experiment.dgp),
                "model": ", ".join(map(registry.short_name, experiment.models)),
                "x": experiment.x or next(iter(varying or named), None),
                "cells": [cell.label for cell in cells],
            }
        )
    return found

"""The files that a run needs, given its design and what is already on disk."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from loopit.atomic import write_text
from loopit.errors import InputError
from loopit.models.base import program_path
from loopit.study import costs, registry, replicate
from loopit.study.cell import Cell
from loopit.study.config import Config, read_config_file, to_yaml, validate
from loopit.study.design import Design, Entry
from loopit.study.fingerprint import digest, file_digest, stan_digest
from loopit.study.store import Span, stored_spans, tile

#: The folder of each of the extension's methods, within a cell's.
EXTENSION_STAGES = {"calibrated": "bootstrap", "integrated": "integrated"}
_PACKAGE = Path(__file__).parents[1]


class Plan:
    """Finished chunks are always reused, whatever chunk size made them."""

    def __init__(self, config: Config, folder: Path | None = None) -> None:
        self.config = config
        self.folder = folder or Path("results", config.run)
        self.design = Design(config)
        self.entries = list(self.design.entries.values())
        self.cells = {entry.cell.name: entry.cell for entry in self.entries}

    @staticmethod
    def load(folder: Path) -> "Plan":
        """The plan of the run that was last started in this folder."""
        recorded = folder / "state" / "config.yaml"
        if not recorded.is_file():
            raise InputError(f"no run has been started in {folder}")
        return Plan(validate(read_config_file(recorded)), folder)

    def cell_folder(self, cell: Cell) -> Path:
        return self.folder / "cells" / cell.name

    def scores_folder(self, cell: Cell) -> Path:
        return self.cell_folder(cell) / self.design.scoring(cell).name

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Observations in each cell's first dataset, by the cell's name."""
        return {name: costs.observations(cell) for name, cell in self.cells.items()}

    def seconds(self, cell: Cell) -> float:
        return costs.seconds_per_replicate(cell, self.sizes[cell.name])

    def _tile(self, cell: Cell, folder: Path, *stops: int) -> list[Span]:
        size = self.config.chunk_size or costs.chunk_size(self.seconds(cell))
        if not cell.is_fitted and self.config.chunk_size:
            size *= 1000  # these replicates are a thousand times cheaper
        spans = stored_spans(folder)
        for stop in stops:
            spans = sorted({*spans, *tile(Span(0, stop), spans, size)})
        return spans

    def fit_spans(self, entry: Entry) -> list[Span]:
        """Stored and planned chunks. The extension may need more than the paper's replicates."""
        cell = entry.cell
        folder = self.cell_folder(cell) / "fits" if cell.is_fitted else self.scores_folder(cell)
        return self._tile(cell, folder, entry.replicates, *sorted(entry.extension.values()))

    def _chunks(self, entry: Entry, wanted: Span, folders: list[Path]) -> list[str]:
        spans = tile(wanted, self.fit_spans(entry), wanted.stop)
        return [str(span.path(folder)) for span in spans for folder in folders]

    def _paper_chunks(self, entry: Entry, replicates: int) -> list[str]:
        folders = [self.scores_folder(entry.cell)]
        if entry.cell.is_fitted:
            folders.append(self.cell_folder(entry.cell) / "fits")
        return self._chunks(entry, Span(0, replicates), folders)

    def chunks(self) -> list[str]:
        """All that the paper's rates are collected from."""
        return [path for e in self.entries for path in self._paper_chunks(e, e.replicates)]

    def extension_chunks(self) -> list[str]:
        paths = []
        for entry in self.entries:
            for method, replicates in entry.extension.items():
                folder = self.cell_folder(entry.cell) / EXTENSION_STAGES[method]
                spans = self._tile(entry.cell, folder, replicates)
                paths += [str(s.path(folder)) for s in tile(Span(0, replicates), spans, replicates)]
                paths += self._paper_chunks(entry, replicates)
        return list(dict.fromkeys(paths))

    def sources(self, name: str, span: str, *stages: str) -> list[str]:
        """The chunks of earlier stages that one of the extension's chunks is made from."""
        entry = self.design.entries[self.cell(name).label]
        folders = [self.cell_folder(entry.cell) / stage for stage in stages]
        return self._chunks(entry, Span.parse(span), folders)

    def cell(self, name: str) -> Cell:
        if name not in self.cells:
            raise InputError(f"cell {name} is not in the config, or its code has changed")
        return self.cells[name]

    def names(self, *, fitted: bool) -> list[str]:
        return [name for name, cell in self.cells.items() if cell.is_fitted == fitted]

    def minutes(self, name: str, span: str) -> int:
        """A chunk's time limit: three times its expected time, for slower machines."""
        return math.ceil(5 + 3 * self.seconds(self.cell(name)) * len(Span.parse(span)) / 60)

    def memory_mb(self, name: str, span: str) -> int:
        return costs.memory_mb(self.cell(name), self.sizes[name], len(Span.parse(span)))

    @cached_property
    def programs(self) -> dict[str, Path]:
        """For CmdStan: each Stan program, by a name that changes with its code."""
        return dict(self._program(c) for c in self.cells.values() if c.backend == "cmdstan")

    def _program(self, cell: Cell) -> tuple[str, Path]:
        path = program_path(registry.find_model(cell.model))
        return stan_digest(path)[:12], path

    def executable(self, name: str) -> list[str]:
        """The compiled model that a cell's fits need, if any."""
        cell = self.cell(name)
        if cell.backend != "cmdstan":
            return []
        return [str(self.folder / "models" / self._program(cell)[0] / "model")]

    def stamp(self, step: str, *packages: str) -> str:
        """A marker whose name changes with the config, the cells and the code of ``packages``.

        Summaries have fixed names. Requiring this beside them keeps them from going stale, even
        without Snakemake's own records.
        """
        files = [
            f for p in packages for f in sorted((_PACKAGE / p).rglob("*.*")) if f.suffix != ".pyc"
        ]
        scores = [self.scores_folder(entry.cell).parts[-2:] for entry in self.entries]
        key = [to_yaml(self.config), scores, [file_digest(file) for file in files]]
        return str(self.folder / "state" / step / digest(key)[:12])

    def start(self) -> None:
        """Try every cell briefly, then record what the jobs are to do."""
        for cell in self.cells.values():
            if cell.is_fitted:
                _preflight(cell)
            scoring = self.design.scoring(cell)
            if not scoring.pairs:
                raise InputError(f"tests: none applies to the PITs of cell {cell.label}")
            _update(self.cell_folder(cell) / "cell.json", cell.to_json())
            _update(self.scores_folder(cell) / "tests.json", scoring.to_json())
        _update(self.folder / "state" / "config.yaml", to_yaml(self.config))


def _update(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)


def _preflight(cell: Cell) -> None:
    """Faults in a user's DGP or adapter would otherwise show hours later."""
    if cell.dgp not in registry.DGPS or cell.model not in registry.MODELS:
        first, again = replicate.simulate(cell, 0), replicate.simulate(cell, 0)
        if any(first[name].tobytes() != again[name].tobytes() for name in first):
            raise InputError(
                f"DGP {cell.dgp} must draw all its random numbers from its rng argument"
            )
        for number in range(1, 100):
            replicate.simulate(cell, number)
    if cell.model not in registry.MODELS and cell.backend == "stanli":
        brief = replace(cell, settings=replace(cell.settings, chains=1, warmup=100, draws=50))
        reason = ""
        for number in range(5):  # some failures are the data's, and are counted in the run
            try:
                replicate.analyse_loo(
                    replicate.fit_model(brief, number, replicate.simulate(cell, number))
                )
                return
            except Exception as error:
                reason = f"{type(error).__name__}: {error}"
        raise InputError(f"model {cell.model} fails on 5 datasets of cell {cell.label}: {reason}")

"""The files that a run needs, given its design and what is already on disk."""

import math
from functools import cache
from pathlib import Path

from loopit.base.errors import InputError
from loopit.study.design.cell import Cell
from loopit.study.design.config import Config, read_config_file, validate
from loopit.study.design.grid import Design, Entry
from loopit.study.running import costs
from loopit.study.running.naming import cell_name, executable
from loopit.study.running.scoring import Scoring
from loopit.study.storage.chunks import Span, stored_spans, tile

#: The folder of each of the extension's methods, within a cell's.
EXTENSION_STAGES = {"calibrated": "bootstrap", "integrated": "integrated"}


class Plan:
    """Finished chunks are always reused, whatever chunk size made them."""

    def __init__(self, config: Config, folder: Path | None = None) -> None:
        self.config = config
        self.folder = folder or Path("results", config.run)
        self.design = Design(config)
        self.entries = list(self.design.entries.values())
        # The names are fixed before any of a user's functions is called.
        self.cells = {cell_name(entry.cell): entry.cell for entry in self.entries}
        self._names = {cell: (name, self.scoring(cell).name) for name, cell in self.cells.items()}
        #: Seconds per replicate, by the cell's label, where they have been measured.
        self.measured: dict[str, float] = {}
        #: A folder's chunks, as first seen: jobs add to them while the workflow runs.
        self.stored = cache(stored_spans)

    @staticmethod
    def load(folder: Path) -> "Plan":
        """The plan of the run that was last started in this folder."""
        recorded = folder / "state" / "config.yaml"
        if not recorded.is_file():
            raise InputError(f"no run has been started in {folder}")
        return Plan(validate(read_config_file(recorded)), folder)

    def scoring(self, cell: Cell) -> Scoring:
        return Scoring.for_cell(cell, self.config.tests)

    def cell_folder(self, cell: Cell) -> Path:
        return self.folder / "cells" / self._names[cell][0]

    def scores_folder(self, cell: Cell) -> Path:
        return self.cell_folder(cell) / self._names[cell][1]

    def main_folder(self, cell: Cell) -> Path:
        """Of the chunks that cost the most: fits, or the scores of independent PITs."""
        return self.cell_folder(cell) / "fits" if cell.is_fitted else self.scores_folder(cell)

    def missing(self, folder: Path, replicates: int) -> list[Span]:
        """The stretches of the first ``replicates`` that no stored chunk holds."""
        stored = self.stored(folder)
        return [s for s in tile(Span(0, replicates), stored, replicates) if s not in stored]

    def seconds(self, cell: Cell) -> float:
        return self.measured.get(cell.label) or costs.seconds_per_replicate(cell)

    def chunk_size(self, cell: Cell) -> int:
        if self.config.chunk_size is None:
            return costs.chunk_size(cell, self.seconds(cell))
        # Independent PITs are a thousand times cheaper than fits.
        return self.config.chunk_size * (1 if cell.is_fitted else 1000)

    def _tile(self, cell: Cell, folder: Path, *stops: int) -> list[Span]:
        spans, size = self.stored(folder), self.chunk_size(cell)
        for stop in stops:
            spans = sorted({*spans, *tile(Span(0, stop), spans, size)})
        return spans

    def _chunks(self, entry: Entry, wanted: Span, folders: list[Path]) -> list[str]:
        """Stored and planned. The extension may need more than the paper's replicates."""
        stops = (entry.replicates, *sorted(entry.extension.values()))
        spans = self._tile(entry.cell, self.main_folder(entry.cell), *stops)
        return [str(s.path(f)) for s in tile(wanted, spans, wanted.stop) for f in folders]

    def _paper_chunks(self, entry: Entry, replicates: int) -> list[str]:
        folders = dict.fromkeys([self.scores_folder(entry.cell), self.main_folder(entry.cell)])
        return self._chunks(entry, Span(0, replicates), list(folders))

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

    @property
    def extends_by_default(self) -> bool:
        return self.config.extension.by_default and any(e.extension for e in self.entries)

    def inputs(self, stage: str, name: str, span: str) -> list[str]:
        """What a chunk of "fits", "bootstrap" or "integrated" is made from.

        A finished chunk leaves out what has since been deleted. Otherwise Snakemake, on making
        that file again for another job, would refit this chunk as well.
        """
        cell, wanted = self.cell(name), Span.parse(span)
        folder = self.cell_folder(cell)
        if stage == "fits":
            paths = [str(wanted.path(folder / "data"))]
        else:
            folders = [folder / "data", *([folder / "fits"] if stage == "bootstrap" else [])]
            paths = self._chunks(self.design.entries[cell.label], wanted, folders)
        if program := executable(cell, self.folder):
            paths.append(str(program))
        finished = wanted in self.stored(folder / stage)
        return [path for path in paths if not finished or Path(path).exists()]

    def cell(self, name: str) -> Cell:
        if name not in self.cells:
            raise InputError(f"cell {name} is not in the config, or its code has changed")
        return self.cells[name]

    def names(self, *, fitted: bool) -> list[str]:
        return [name for name, cell in self.cells.items() if cell.is_fitted == fitted]

    def minutes(self, rule: str, name: str, span: str) -> int:
        """A chunk's time limit: three times its expected time, for slower machines."""
        cell = self.cell(name)
        seconds = costs.stage_seconds(rule, cell, self.seconds(cell))
        return math.ceil(5 + 3 * seconds * len(Span.parse(span)) / 60)

    def memory_mb(self, rule: str, name: str, span: str) -> int:
        return costs.memory_mb(rule, self.cell(name), len(Span.parse(span)))

    def programs(self) -> dict[Path, Path]:
        """For CmdStan: each executable's Stan program."""
        compiled = ((executable(cell, self.folder), cell) for cell in self.cells.values())
        return {program: cell.stan_file for program, cell in compiled if program}

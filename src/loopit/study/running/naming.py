"""The names of a cell's folders: digests of all that the numbers in them depend on."""

import json
import os
from collections.abc import Callable, Collection
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.stan import cmdstan
from loopit.stan.fit import Settings, summarise
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.running import replicate
from loopit.study.storage.code_digest import code_digest
from loopit.study.storage.file_digest import file_digest, stan_digest
from loopit.uniformity import scores


def _files(cell: Cell) -> dict[str, str]:
    files = dict(cell.files)
    if cell.has_own_code:  # where a file's name may well be passed as text
        texts = {k: v for k, v in cell.parameters.items() if isinstance(v, str)}
        files |= {k: Path(v) for k, v in texts.items() if os.path.isfile(v)}  # noqa: PTH113
    # A folder, or a default that does not exist, counts by its name alone.
    return {k: file_digest(v)[:12] if v.is_file() else v.name for k, v in files.items()}


def _engine(cell: Cell) -> str:
    """Of the tests, only those that UPC runs are part of a fit."""
    work = replicate.fit_model, replicate.analyse, summarise
    return code_digest(*work, opaque=(scores.SCORES, getattr(scores, "TWO_STEP", None)))


#: What decides a cell's datasets, by the words that `loopit status` has for it.
DATA: dict[str, Callable[[Cell], Any]] = {
    "the seed": lambda cell: cell.seed,
    "a parameter's default": lambda cell: cell.identity[:12],
    "the DGP's code": lambda cell: code_digest(registry.find_dgp(cell.dgp)),
    "a file that it reads": _files,
    "loopit's random streams": lambda cell: code_digest(Cell.rng, Cell.seed_sequence),
}
_FITS: dict[str, Callable[[Cell], Any]] = {
    "the model's code": lambda cell: code_digest(registry.find_model(cell.model)),
    "the Stan program": lambda cell: stan_digest(cell.stan_file)[:12],
    "a sampler setting": lambda cell: [cell.backend, asdict(cell.settings)],
    "the version of stanli": lambda cell: cell.backend == "stanli" and version("stanli"),
    "a test that UPC runs": lambda cell: {t: code_digest(scores.SCORES[t]) for t in cell.upc_tests},
    "loopit's numerical code": _engine,
}


def cell_key(cell: Cell) -> dict[str, Any]:
    return {part: of(cell) for part, of in (DATA | _FITS if cell.is_fitted else DATA).items()}


def cell_name(cell: Cell) -> str:
    return f"{cell.label}-{digest(cell_key(cell))[:12]}"


def executable(cell: Cell, run: Path) -> Path | None:
    """The compiled model that CmdStan's fits need, in a folder that changes with its code."""
    if cell.backend != "cmdstan":
        return None
    return run / "models" / stan_digest(cell.stan_file)[:12] / "model"


def ready_program(cell: Cell, run: Path) -> Path | None:
    """Make a cell's Stan program ready to sample. Returns its executable, if it needs one."""
    if (program := executable(cell, run)) is None:
        from loopit.stan.embedded import compile_program

        compile_program(cell.stan_file)
    elif not program.exists():
        cmdstan.compile_model(cell.stan_file, program)
    return program


def cell_json(cell: Cell) -> str:
    return json.dumps({"format": 2, **asdict(cell), "key": cell_key(cell)}, indent=1) + "\n"


def load_cell(folder: Path, parts: Collection[str] = ()) -> Cell:
    """The cell that was planned in this folder, provided that these parts of its key, or all
    of them, are still the same."""
    fields = json.loads((folder / "cell.json").read_text(encoding="utf-8"))
    _, key = fields.pop("format"), fields.pop("key")
    fields |= {"settings": Settings(**fields["settings"]), "upc_tests": tuple(fields["upc_tests"])}
    cell = Cell(**fields)
    for part in parts or key:
        if (DATA | _FITS)[part](cell) != key[part]:
            raise InputError(
                f"cell {cell.label}: {part} has changed since the run started; start it again. "
                "If it has not, a constant in your file differs between processes: do not draw "
                "it at random, and round it if it is computed"
            )
    return cell

"""The names of a cell's folders: digests of all that the numbers in them depend on."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.stan import cmdstan
from loopit.stan.fit import Settings
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.running import replicate
from loopit.study.storage.chunks import FORMAT
from loopit.study.storage.code_digest import code_digest
from loopit.study.storage.file_digest import file_digest, package_digest, stan_digest
from loopit.uniformity import scores


def _files(cell: Cell) -> dict[str, str]:
    files = dict(cell.files)
    if cell.has_own_code:  # where a file's name may well be passed as text
        texts = {k: v for k, v in cell.parameters.items() if isinstance(v, str)}
        files |= {k: Path(v) for k, v in texts.items() if os.path.isfile(v)}  # noqa: PTH113
    # A folder, or a default that does not exist, counts by its name alone.
    return {k: file_digest(v)[:12] if v.is_file() else v.name for k, v in files.items()}


def _drawing(cell: Cell) -> str:
    simulate = replicate.simulate if cell.is_fitted else replicate.simulate_independent
    return code_digest(Cell.rng, Cell.seed_sequence, simulate)


def _engine(cell: Cell) -> str:
    """Of the tests, only those that UPC runs are part of a fit."""
    fitting = replicate.sampler(cell), replicate.fit_model, replicate.attempt, replicate.as_columns
    work = replicate.analyse, replicate.analyse_loo, replicate.analyse_integrated
    return code_digest(*fitting, *work, opaque=(scores.SCORES, scores.TWO_STEP))


_DGP, _MODEL = "the DGP's code", "the model's code"
_LOOPITS = ("loopit's drawing of datasets", "a test that UPC runs", "loopit's numerical code")
_DRAWING, _UPC, _ENGINE = _LOOPITS
#: What decides a cell's datasets, and then its fits, by the words that `loopit status` has for it.
_DATA: dict[str, Callable[[Cell], Any]] = {
    "the seed": lambda cell: cell.seed,
    "a parameter's default": lambda cell: cell.identity[:12],
    _DGP: lambda cell: code_digest(registry.find_dgp(cell.dgp)),
    "a file that it reads": _files,
    _DRAWING: _drawing,
}
_FITS: dict[str, Callable[[Cell], Any]] = {
    _MODEL: lambda cell: code_digest(registry.find_model(cell.model)),
    "the Stan program": lambda cell: stan_digest(cell.stan_file)[:12],
    "a sampler setting": lambda cell: [cell.backend, asdict(cell.settings)],
    "the version of stanli": lambda cell: cell.backend == "stanli" and version("stanli"),
    _UPC: lambda cell: {t: code_digest(scores.SCORES[t]) for t in cell.upc_tests},
    _ENGINE: _engine,
}


def cell_key(cell: Cell) -> dict[str, Any]:
    return {part: of(cell) for part, of in (_DATA | _FITS if cell.is_fitted else _DATA).items()}


def cell_name(cell: Cell) -> str:
    return f"{cell.label}-{digest(cell_key(cell))[:12]}"


def stage_names() -> dict[str, str]:
    """The folders within a fitted cell's, but for that of its tests."""
    from loopit.study.running.one_fit import analyse_one_fit  # which a dataset does not need

    plain = {stage: stage for stage in ("data", "fits", "bootstrap", "integrated")}
    return plain | {"one_fit": f"one_fit-{code_digest(analyse_one_fit)}"}


def changes(cell: Cell, folder: Path) -> list[str]:
    """Why a cell does not go with the results in a folder."""
    stored = json.loads((folder / "cell.json").read_bytes())
    if "key" not in stored:
        return ["an earlier release of loopit computed it"]
    key = cell_key(cell)
    return [f"{part} has changed" for part in key if stored["key"].get(part) != key[part]]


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
    content = {"format": FORMAT, **asdict(cell), "key": cell_key(cell), "source": package_digest()}
    return json.dumps(content, indent=1) + "\n"


def load_cell(chunks: Path) -> Cell:
    """The cell of this folder of chunks, provided that all that decides them is still the same."""
    fields = json.loads((chunks.parent / "cell.json").read_text(encoding="utf-8"))
    _, key, source = (fields.pop(name) for name in ("format", "key", "source"))
    fields |= {"settings": Settings(**fields["settings"]), "upc_tests": tuple(fields["upc_tests"])}
    cell, parts = Cell(**fields), [*(_DATA if chunks.name == "data" else key)]
    changed = []
    if source == package_digest():
        own = {_DGP: cell.dgp not in registry.DGPS, _MODEL: cell.has_own_model}
        parts = [part for part in parts if own.get(part, part not in _LOOPITS)]
    elif cell.is_fitted and chunks.name not in stage_names().values():
        changed.append(_ENGINE)
    for part in changed or [part for part in parts if (_DATA | _FITS)[part](cell) != key[part]]:
        raise InputError(
            f"cell {cell.label}: {part} has changed since the run started; start it again. If it "
            "has not, a constant in your file differs between processes: do not draw it at "
            "random, and round it if it is computed"
        )
    return cell

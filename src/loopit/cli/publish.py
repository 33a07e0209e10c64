"""``loopit publish``."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import click

from loopit.base.errors import InputError
from loopit.study.design.config import INERT_KEYS
from loopit.study.design.strict_yaml import read_config_file
from loopit.study.storage.finding import SENSITIVITY
from loopit.study.storage.stamps import LATER, OUTPUTS


@click.command()
@click.argument("run", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--to",
    "target",
    type=click.Path(file_okay=False, path_type=Path),
    default="results/reference",
    show_default=True,
    help="An earlier snapshot there is replaced.",
)
def command(run: Path, target: Path) -> None:
    """Copy the rates, tables, figures and report of RUN, a results folder, to a snapshot."""
    names = _summaries(run)
    if (varied := run / SENSITIVITY / "run.json").exists():
        names += [SENSITIVITY / name for name in _summaries(varied.parent)]
        if _is_older(run / "report.html", varied):
            raise InputError(f"{run}'s report is older than {varied.parent}; finish the run first")
    _check_replaceable(target)

    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".publish-") as scratch:
        staged = Path(scratch, "new")
        for name in names:
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            if (run / name).is_dir():  # less Snakemake's timestamps
                shutil.copytree(run / name, staged / name, ignore=shutil.ignore_patterns(".*"))
            else:
                shutil.copy(run / name, staged / name)
        if target.exists():
            target.rename(Path(scratch, "old"))
        staged.rename(target)
    size = sum(path.stat().st_size for path in target.rglob("*") if path.is_file())
    click.echo(f"Published {run} to {target} ({size / 1e6:.1f} MB).")


def _summaries(run: Path) -> list[Path]:
    parts = [Path(), Path("extension")] if any((run / "extension").glob("r*")) else [Path()]
    names = [name for step in OUTPUTS.values() for name in map(Path, step) if name.parent in parts]
    names = [name for name in names if name.name not in LATER or (run / name).exists()]
    for name in (*names, Path("state", "config.yaml")):
        if not (run / name).exists():
            raise InputError(f"{run / name} does not exist; finish the run first")
    started = _settings(run / "state")
    for part in (run / part for part in parts):
        if _settings(part) != started or _is_older(part / "report.html", part / "rates.csv"):
            raise InputError(f"{part} is older than the run's config; finish the run first")
    return names


def _settings(folder: Path) -> dict[str, Any]:
    values = read_config_file(folder / "config.yaml")
    return {key: value for key, value in values.items() if key not in INERT_KEYS}


def _is_older(path: Path, other: Path) -> bool:
    return path.stat().st_mtime < other.stat().st_mtime


def _check_replaceable(target: Path) -> None:
    known = {Path(name).parts[0] for step in OUTPUTS.values() for name in step} | {SENSITIVITY}
    held = sorted(target.glob("*"))
    faults = [f"holds {p.name}" for p in held if p.name not in known or (p / "state").exists()]
    faults += [f"lacks {n}" for n in ("run.json", "rates.csv") if not (target / n).exists()]
    if held and faults:
        raise InputError(f"{target} {faults[0]}, so it is not a snapshot and is left as it is")

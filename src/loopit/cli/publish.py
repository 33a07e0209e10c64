"""``loopit publish``."""

import shutil
import tempfile
from pathlib import Path

import click

from loopit.base.errors import InputError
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
    if (run / SENSITIVITY / "state").is_dir():
        names += [SENSITIVITY / name for name in _summaries(run / SENSITIVITY)]
    known = {Path(name).parts[0] for step in OUTPUTS.values() for name in step} | {SENSITIVITY}
    for path in target.glob("*"):
        if path.name not in known or (path / "state").exists():
            raise InputError(
                f"{target} holds {path.name}, so it is not a snapshot and is left as it is"
            )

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
    started = (run / "state" / "config.yaml").read_bytes()
    for part in parts:
        report, rates = ((run / part / n).stat().st_mtime for n in ("report.html", "rates.csv"))
        if (run / part / "config.yaml").read_bytes() != started or report < rates:
            raise InputError(f"{run / part} is older than the run's config; finish the run first")
    return names

"""``loopit publish``."""

import shutil
import tempfile
from pathlib import Path

import click

from loopit.base.errors import InputError
from loopit.study.running.stamps import OUTPUTS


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
    parts = [Path(), Path("extension")] if (run / "extension").is_dir() else [Path()]
    names = [name for step in OUTPUTS.values() for name in map(Path, step) if name.parent in parts]
    for name in names:
        if not (run / name).exists():
            raise InputError(f"{run / name} does not exist; finish the run first")
    started = (run / "state" / "config.yaml").read_bytes()
    for part in parts:
        report, rates = ((run / part / n).stat().st_mtime for n in ("report.html", "rates.csv"))
        if (run / part / "config.yaml").read_bytes() != started or report < rates:
            raise InputError(f"{run / part} is older than the run's config; finish the run first")
    present = {p.relative_to(target) for p in target.glob("*")} if target.exists() else set()
    for name in present - {*names, Path("extension")}:
        raise InputError(f"{target} holds {name}, so it is not a snapshot and is left as it is")

    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".publish-") as scratch:
        staged = Path(scratch, "new")
        for name in names:
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (run / name).is_dir() else shutil.copy)(run / name, staged / name)
        if target.exists():
            target.rename(Path(scratch, "old"))
        staged.rename(target)
    size = sum(path.stat().st_size for path in target.rglob("*") if path.is_file())
    click.echo(f"Published {run} to {target} ({size / 1e6:.1f} MB).")

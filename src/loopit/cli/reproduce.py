"""``loopit reproduce``."""

import os
import re
import sys
from pathlib import Path

import click

from loopit.base.atomic import write_text
from loopit.base.digest import digest
from loopit.base.resources import ROOT
from loopit.cli.shared import StudyCommand, config_options, study_config
from loopit.study.design.config import to_yaml

#: Snakemake's options that say, or let a profile say, how many jobs run at once.
_PARALLELISM = re.compile(r"-[a-zA-Z]*[cj](\d*|all|unlimited)|--(cores|jobs|profile)(=.*)?")


@click.command(
    "reproduce",
    cls=StudyCommand,
    short_help="Run the simulation study, or finish a run.",
    context_settings={"ignore_unknown_options": True},
)
@config_options
@click.option("--slurm", is_flag=True, help="Submit the jobs to a SLURM cluster.")
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path(),
    help="The working folder, if not the current one.",
)
@click.argument("snakemake_args", nargs=-1, type=click.UNPROCESSED)
def command(
    quick: bool,
    files: tuple[Path, ...],
    settings: tuple[str, ...],
    slurm: bool,
    directory: Path,
    snakemake_args: tuple[str, ...],
) -> None:
    """Run the study into results/<run>, on every core unless --cores says otherwise.

    Finished work is kept: after an interruption or a change, give the same command again.
    Other arguments go to Snakemake, such as --cores 8, -n for a dry run, or the target extension.
    """
    text = to_yaml(study_config(quick, files, settings))
    # Snakemake's own reader is less careful, and cluster jobs read the file again hours later.
    merged = directory.absolute() / ".snakemake" / "loopit" / f"{digest(text)[:12]}.yaml"
    write_text(merged, text)
    arguments = ["--configfile", str(merged), "--directory", str(directory.absolute())]
    if slurm:
        arguments += ["--profile", str(ROOT / "workflow" / "profiles" / "slurm")]
    elif not any(map(_PARALLELISM.fullmatch, snakemake_args)):
        arguments += ["--cores", "all"]
    arguments += ["--workflow-profile", str(ROOT / "profiles" / "default")]
    arguments += ["--snakefile", str(ROOT / "Snakefile"), *snakemake_args]
    # In place of this process, so that signals reach Snakemake and its status is the command's.
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *arguments])

"""What the commands that work on a run of the study share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from loopit.base.errors import InputError
from loopit.base.resources import CONFIG
from loopit.study.design.config import Config, load_config
from loopit.study.design.strict_yaml import MAX_DEPTH, parse_yaml

_ALIASES = {
    "--configfiles": "--configfile",
    "--config-file": "--configfile",
    "-C": "--config",
    "-d": "--directory",
}
_OTHER_YAML = ("--profile", "--workflow-profile", "--slurm-partition-config")


class StudyCommand(click.Command):
    """As in Snakemake, --configfile and --config take several values.

    A YAML file is a config even without its option: Snakemake would take it for a finished target.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        option = ""
        for argument in args:
            name, equals, value = argument.partition("=")
            if argument.startswith("-"):
                option = _ALIASES.get(name, name)
                spelt.append(option + equals + value)
                continue
            is_first = spelt[-1:] == [option]
            suffixes = (".yaml", ".yml", *[".json"] * (option == "--configfile"))
            if option == "--config" and equals:
                wanted = "--config"
            elif argument.lower().endswith(suffixes) and not (is_first and option in _OTHER_YAML):
                wanted = "--configfile"
            else:
                spelt.append(argument)
                continue
            if is_first and option in ("--config", "--configfile"):
                spelt.pop()
            spelt += [wanted, argument]
        return super().parse_args(ctx, spelt)


def config_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """The options that `study_config` takes."""
    options = (
        click.option("--quick", is_flag=True, help="Start from the quick study, not the paper's."),
        click.option(
            "--configfile",
            "files",
            multiple=True,
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            help="A config to lay over it; later ones win.",
        ),
        click.option(
            "--config",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="A key to set last, such as replicates=100 or sampler.draws=500.",
        ),
    )
    for option in reversed(options):
        function = option(function)
    return function


def study_config(quick: bool, files: Sequence[Path], settings: Sequence[str]) -> Config:
    base = [CONFIG / "quick.yaml"] if quick else []
    return load_config(*base, *files, *map(_setting, settings))


def _setting(text: str) -> dict[str, Any]:
    key, equals, given = text.partition("=")
    if not equals:
        raise InputError(f"--config takes KEY=VALUE, not {text!r}")
    value = parse_yaml(given, f"--config {text[:80]}")
    if key.count(".") >= MAX_DEPTH:
        raise InputError(f"--config {text[:80]}: it is nested past the limit of {MAX_DEPTH} levels")
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        [row[0].ljust(widths[0]), *(c.rjust(w) for c, w in zip(row[1:], widths[1:], strict=True))]
        for row in rows
    )
    return "\n".join("  ".join(line).rstrip() for line in lines)

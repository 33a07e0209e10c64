"""``loopit check``."""

import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click import option

from loopit.base.console import plainly
from loopit.base.files import write_csv
from loopit.cli import FILE
from loopit.errors import InputError, LoopitWarning

#: The exit status of a rejection with --fail-on-reject. Bad input exits with 2.
REJECTED = 3


@click.command("check")
@click.argument("files", nargs=-1, type=click.Path(allow_dash=True))
@option("--data", type=FILE, help="Read the model's data from JSON, a table, or an R or .npz file.")
@option("--test-data", type=FILE, help="Check the predictions of these held-out rows instead.")
@option("--column", metavar="NAME", help="Take the PITs from this column, by name or by number.")
@option("--family", help='State the observation model in Stan, such as "normal(mu, sigma)".')
@option("--log-lik", metavar="ARRAY", help="Take each observation's log-likelihood from here.")
@option("--cdf", metavar="ARRAY", help="Take the probabilities P(Y ≤ y) from here.")
@option("--cdf-below", metavar="ARRAY", help="Take P(Y < y), which counts also need, from here.")
@option("--y-rep", metavar="ARRAY", help="Take the posterior predictive draws from here.")
@option("--y", metavar="ARRAY", help="Take the observations from here, or choose the outcome.")
@option("--omit", metavar="WHICH", help="Leave these observations out of the check.")
@option("--right-censored", metavar="WHICH", help="For these observations, only Y > y is known.")
@option("--left-censored", metavar="WHICH", help="For these observations, only Y ≤ y is known.")
@option(
    "--test",
    metavar="NAME",
    help="Take the verdict from pot_c, prit_c, piet_c, ks, ad, cvm, watson or pitos; from "
    "envelope, with --one-fit or --calibrate; or from moments, with --one-fit.  [pot_c]",
)
@option("--method", metavar="NAME", help="Test by loo, spp, upc or the paper's sequence.  [loo]")
@option("--alpha", type=float, help="Reject at this significance level.  [0.05]")
@option("--seed", type=int, help="Seed the sampler and all else that is random.  [1]")
@option(
    "--moment-match",
    type=int,
    help="Correct at most this many observations by moment matching, starting with the highest "
    "Pareto k. It needs the Stan program, and 0 turns it off.  [50]",
)
@option(
    "--integrate/--no-integrate",
    default=None,
    help="Integrate a program's group effects out. By default that is done if a Pareto k is high, "
    "unless it would be too slow.",
)
@option("--leave-out", metavar="NAME", help="Leave out each group of this variable as a whole.")
@option("--against", metavar="NAME", multiple=True, help="Test if the PITs depend on a variable.")
@option("--one-fit", is_flag=True, help="Take the verdict from the p-value calibrated on this fit.")
@option("--calibrate", type=int, help="Calibrate the verdict on this many simulated refits.")
@option("--chains", type=int, help="Sample this many chains.  [4]")
@option("--warmup", type=int, help="Warm up each chain for this many iterations.  [1000]")
@option("--draws", type=int, help="Keep this many draws from each chain.  [1000]")
@option("--adapt-delta", type=float, help="Set the sampler's target acceptance rate.  [0.8]")
@option("--backend", metavar="NAME", help="Sample with stanli, or an installed cmdstan.  [stanli]")
@option("--workers", type=int, help="Use this many cores. No result depends on it.  [all]")
@option("--save", type=FILE, help="Save a program's fit in this .nc file, and a summary beside it.")
@option("--table", type=FILE, help="Write a CSV file with a row for each observation.")
@option("--plot", type=FILE, help="Save the plot in this .png, .pdf, .svg or .jpg file.")
@option("--panel", metavar="NAME", multiple=True, help="Plot only the panels that are named.")
@option("--tilted/--no-tilted", default=True, help="Plot ECDF − PIT, or the ECDF itself.  [tilted]")
@option(
    "--gamma",
    type=click.FloatRange(0),
    default=0.0,
    help="Colour only the PITs whose Shapley value is above this.  [0]",
)
@option("--envelope", is_flag=True, help="Plot the band of independent PITs, not that of the fit.")
@option("--all-tests", is_flag=True, help="Also print the p-value of every test.")
@option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@option("--fail-on-reject", is_flag=True, help=f"Exit with status {REJECTED} if a check rejects.")
@option("--quiet", is_flag=True, help="Show no progress.")
def command(files: tuple[str, ...], plot: Path | None, as_json: bool, **options: Any) -> None:
    """Test whether a model's leave-one-out PITs are uniform.

    FILES may be a Stan program to sample, a finished fit with or without its program, or a table
    of PITs. A dash reads PITs from standard input.

    \b
        loopit check model.stan --data data.json
        loopit check model.stan fit_*.csv --data data.json
        loopit check fit.nc
        loopit check pits.csv
        loopit check --log-lik ll.csv --y-rep rep.csv --y y.csv

    An ARRAY is the name of a variable in the fit or the data, which you need give only if it is not
    the usual one, such as `log_lik`. Without FILES, it is a file that holds the array.

    WHICH gives observations by their numbers from 1 (`1-10,15`), by a variable of the data that is
    1 for them (`missing`), or by a value of a variable (`y=-999`).

    `--against` takes a variable of the data or of the PITs' table, `row` for the order of the
    observations, or `fitted` for their predictions. `--panel` takes `ecdf`, `intervals`,
    `rootogram`, `reliability` or a variable of `--against`. Both may be repeated.

    The exit status is 0 after a check. With `--fail-on-reject`, it is 3 if the verdict or a check
    against a variable rejects. It does not show whether the verdict is trusted.

    Defaults are in square brackets. The Python API explains each option more fully, under
    `loopit.check` and `CheckResult.plot`.
    """
    from loopit.checking.api import check

    if plot is not None:
        from loopit.plots.style import figure_format

        figure_format(plot)
    elif options["panel"]:
        raise InputError("--panel needs a file to draw in: give --plot")
    style = {name: options.pop(name) for name in ("panel", "tilted", "gamma", "envelope")}
    fail_on_reject, table = options.pop("fail_on_reject"), options.pop("table")
    all_tests = options.pop("all_tests")
    has_arrays = options["log_lik"] or options["y_rep"] or options["cdf"]
    source, program = (None, None) if has_arrays and not files else _sort(files)
    with checking(options) as given:
        result = check(source, program=program, **given)
    content = result.to_dict() if as_json else {}
    for key in ("warnings", "untrusted_reasons", "notes"):
        content[key] = [with_flags(message) for message in getattr(result, key)]
    text = with_flags(result.summary(all_tests))
    click.echo(json.dumps(content, allow_nan=False) if as_json else text)
    for message in content["warnings"]:
        click.echo(f"Warning: {message}", err=True)
    if plot is not None:
        with plainly():
            result.plot(plot, **style)
    if table is not None:
        write_csv(table, result.to_dataframe().reset_index())
    if fail_on_reject and (result.rejected or result.rejected_against):
        sys.exit(REJECTED)


@contextmanager
def checking(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The flags as keywords of `check`, whose errors then name flags."""
    given = {name: value for name, value in options.items() if value is not None}
    given.setdefault("workers", _cores())
    given["progress"] = not given.pop("quiet")
    with warnings.catch_warnings(), _stdout_to_stderr():
        warnings.simplefilter("ignore", LoopitWarning)
        try:
            yield given
        except InputError as error:
            raise InputError(with_flags(str(error))) from error


def with_flags(message: str) -> str:
    """Messages name options as Python does: ``y_rep=``, ``one_fit=True`` or ``omit="1-3"``."""
    names = "|".join(str(parameter.name) for parameter in command.params)
    keyword = rf'(?<![^\s(])({names})=(?:True|"([^"]*)")?(?=[,.;:)]*(?:\s|$))'

    def flag(found: re.Match[str]) -> str:
        name, value = found.groups()
        return f"--{name.replace('_', '-')} {value or ''}".rstrip()

    return re.sub(keyword, flag, message).replace("plot()", "--plot")


def _sort(files: tuple[str, ...]) -> tuple[Any, str | None]:
    """What to check, and the Stan program if one is given beside a finished fit."""
    if not files and sys.stdin.isatty():
        raise click.UsageError("Give a file of PITs, a fit or a Stan program.")
    if files in ((), ("-",)):
        return sys.stdin.buffer, None
    programs = [name for name in files if name.lower().endswith(".stan")]
    if len(programs) > 1:
        raise InputError(f"check one Stan program at a time, not {' and '.join(programs)}")
    others = [name for name in files if name not in programs]
    return (others, programs[0]) if others and programs else (files, None)


def _cores() -> int:
    """The cores that this process may use, which under a scheduler are not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what a Stan program prints out of the result, which a script may be reading."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)

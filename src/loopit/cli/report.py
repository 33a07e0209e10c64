"""``loopit report``."""

import click

from loopit.base.errors import InputError
from loopit.report import report, report_extension
from loopit.study.running import launch, workload
from loopit.study.storage import stamps
from loopit.study.storage.finding import in_run, open_run
from loopit.study.storage.manifest import Manifest
from loopit.study.summaries.collect import collect
from loopit.study.summaries.extension import collect_extension
from loopit.study.summaries.verify import verify_chunk

_STEPS = ((collect, report, ""), (collect_extension, report_extension, "extension"))


@click.command("report", short_help="Collect and report a stored run, fitting nothing.")
@click.argument("run")
def command(run: str) -> None:
    """Make the rates, tables, figures and report of RUN, a name or a folder, from what it holds.

    Whichever release stored it, nothing is fitted. A snapshot is reported from its summaries.
    """
    with in_run(run) as folder:
        is_snapshot = not (folder / "state").is_dir() and (folder / "rates.csv").is_file()
        stored = None if is_snapshot else open_run(folder)
        whole = _whole_parts(stored) if stored else []
        if stored and not (whole or (folder / "rates.csv").is_file()):
            raise InputError(f"{folder} is unfinished; `loopit status` shows what is left")
        if stored and whole:
            launch.lock(folder)
            launch.set_aside(stored, [steps[0].__name__ for steps in _STEPS if steps[2] in whole])
        for collecting, reporting, part in _STEPS:
            if stored and part in whole:
                for step in (collecting, reporting):
                    stamps.stamped(step)(stamps.stamp(stored, step.__name__))
                click.echo(f"Wrote {folder / part / 'report.html'}")
            elif (folder / part / "rates.csv").is_file():
                reporting(folder)
                click.echo(f"Wrote {folder / part / 'report.html'}, from the summaries beside it")


def _whole_parts(run: Manifest) -> list[str]:
    """The parts whose every chunk is stored. One that cannot be trusted is an error."""
    whole: dict[str, bool] = {}
    for task in workload.tasks(run, extension=True):
        if task.rule != "simulate":
            progress = workload.progress(task, verify_chunk)
            if progress.damage:
                raise InputError(progress.damage[0])
            part = "extension" * (task.experiment == workload.EXTENSION)
            whole[part] = whole.get(part, True) and progress.done == len(task.span)
    return [part for part in whole if whole[part] and whole[""]]

"""Keeps a run's summaries, whose names are fixed, from outliving what they were made from.

Each step has a stamp: an empty file, written last, whose name is a digest of the config, the cells
and the step's code. A summary is current only while that stamp exists.
"""

import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from loopit.base.atomic import write_text
from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.study.running.plan import Plan
from loopit.study.storage.file_digest import file_digest

_PACKAGE = Path(__file__).parents[2]
_TABLES = ("rates.csv", "diagnostics.csv", "failures.csv", "config.yaml", "run.json")
_REPORT = ("report.html", "figures", "tables")
#: By step, within the run's folder. A name without a suffix is a folder.
OUTPUTS = {
    "collect": (*_TABLES, "dependence.csv"),
    "report": _REPORT,
    "collect_extension": tuple(f"extension/{name}" for name in _TABLES),
    "report_extension": tuple(f"extension/{name}" for name in _REPORT),
}
_COLLECTING = ("study/**/*", "uniformity/*", "base/spreadsheet.py")
_REPORTING = (*_COLLECTING, "report/**/*", "plots/*")


def _study_digest(plan: Plan) -> str:
    settings = plan.config.model_dump_json(exclude={"chunk_size", "nabiximols_csv"})
    return digest([settings, [plan.scores_folder(e.cell).parts[-2:] for e in plan.entries]])[:12]


@cache
def stamp(plan: Plan, step: str) -> Path:
    patterns = _COLLECTING if step.startswith("collect") else _REPORTING
    files = sorted(file for pattern in patterns for file in _PACKAGE.glob(pattern))
    sources = [f for f in files if f.is_file() and f.suffix != ".pyc" and f.name[0] != "."]
    code = digest([file_digest(file) for file in sources])[:12]
    return plan.folder / "state" / step / f"{_study_digest(plan)}-{code}"


def reminder(plan: Plan, step: str) -> list[str]:
    """For a step with outdated summaries, an input that is newer than they are.

    Asked for one summary by name, Snakemake looks at no other output, and so misses the stamp.
    """
    if stamp(plan, step).exists() or not (plan.folder / "state").is_dir():
        return []
    path = plan.folder / "state" / "outdated"
    path.touch()
    return [str(path)]


def stamped(work: Callable[[Path], None]) -> Callable[[Path], None]:
    """A step that is given its stamp, works on the run that this lies in, and writes it last."""

    def step(path: Path) -> None:
        # It may have waited in a queue while another run began.
        if not path.name.startswith(_study_digest(Plan.load(path.parents[2]))):
            raise InputError("the config or your code has changed since the run started; run again")
        for old in path.parent.glob("*"):
            old.unlink()
        work(path.parents[2])
        write_text(path, "")

    return step


def remove_outdated(plan: Plan) -> None:
    """Delete the summaries of another config or other code, whether or not this run redoes them."""
    for step, names in OUTPUTS.items():
        current = stamp(plan, step)
        if current.exists():
            continue
        for path in (*current.parent.glob("*"), *(plan.folder / name for name in names)):
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name != "config.yaml":  # this run may have been started from it
                path.unlink(missing_ok=True)

"""What the workflow does before its first job and after its last."""

import errno
import fcntl
import json
import os
import socket
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

from loopit.base.atomic import write_text
from loopit.base.errors import InputError, LoopitWarning
from loopit.stan.cmdstan import installation
from loopit.study.design.config import to_yaml
from loopit.study.running import preflight
from loopit.study.running.naming import cell_json, changes
from loopit.study.running.plan import Plan
from loopit.study.storage import stamps
from loopit.study.storage.finding import open_run
from loopit.study.storage.manifest import Manifest

_HELD = (errno.EACCES, errno.EAGAIN)


def start(plan: Plan, *, parallel: int, extension: bool, writes: Collection[str] = ()) -> None:
    """Take the run's lock, and record what the jobs are to do.

    ``parallel`` is how many jobs may run at once, ``extension`` whether it is a target, and
    ``writes`` the files that they will write.
    """
    if any(not program.exists() for program in plan.programs()):
        installation()
    preflight.sweep(plan)
    run, folder = plan.manifest, plan.folder
    lock(folder)
    for partial in (p for part in ("cells", "state") for p in (folder / part).rglob(".*.partial")):
        partial.unlink(missing_ok=True)  # left by a kill in mid-write
    for line in redone_cells(plan):
        print(line, file=sys.stderr)
    if kept := stamps.keep_earlier_release(folder):
        print(f"The run that an earlier release stored here is now {kept}.", file=sys.stderr)
    needs = {"collect": plan.chunks(), "collect_extension": plan.extension_chunks()}
    written = {Path(path) for path in writes}
    written |= {
        p.parents[1] / "fits" / p.name for p in written if p.parent.name == "data" and p.exists()
    }
    redone = [
        step
        for step in stamps.OUTPUTS
        if not stamps.stamp(run, step).exists()
        or written.intersection(map(Path, (stamps.stamp(run, step), *needs.get(step, ()))))
    ]
    if "collect" in redone or any(p.is_relative_to(folder / "cells") for p in written):
        redone.append(stamps.EXPORT)
    set_aside(run, redone)
    for cell in plan.cells.values():
        tests = plan.chunks_of(cell, "tests")
        _update(tests.parent / "cell.json", cell_json(cell))
        _update(tests / "tests.json", plan.scoring(cell).to_json())
    _update(folder / "state" / "manifest.json", run.to_json())
    _update(folder / "state" / "config.yaml", to_yaml(plan.config))
    record = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "parallel": parallel,
        "extension": extension,
        "stamps": {step: str(stamps.stamp(run, step)) for step in stamps.OUTPUTS},
    }
    write_text(folder / "state" / "started.json", json.dumps(record) + "\n")


def set_aside(run: Manifest, steps: Collection[str]) -> None:
    if previous := stamps.set_aside(run, steps):
        print(f"The summaries that this run outdates are now in {previous}.", file=sys.stderr)


def redone_cells(plan: Plan) -> list[str]:
    """For each reason, the cells that have results in their last folder, and will not use them."""
    try:
        last = open_run(plan.folder)
    except InputError:  # no run, or none that can be told
        return []
    reasons = defaultdict(list)
    for name, cell in plan.cells.items():
        old = last.cells.get(cell.label)
        if old is None or plan.stored(plan.main_folder(cell)):
            continue
        main = last.chunks(old, "fits" if old.is_fitted else "tests")
        if plan.stored(main):
            why = changes(cell, main.parent) if old.name != name else ["a test has changed"]
            reasons[" and ".join(why)].append(cell.label)
    return [
        f"{len(labels)} cell(s) would be redone, since {why}: {', '.join(labels[:3])}"
        + f" and {len(labels) - 3} more" * (len(labels) > 3)
        for why, labels in reasons.items()
    ]


def last_start(folder: Path) -> dict[str, Any]:
    path = folder / "state" / "started.json"
    return json.loads(path.read_bytes()) if path.is_file() else {}


def errors(folder: Path) -> list[str]:
    """The errors that jobs have logged since the last start, each with its log."""
    started = folder / "state" / "started.json"
    since = started.stat().st_mtime if started.is_file() else 0
    found = []
    for log in sorted((folder / "logs").rglob("*.log")):
        if log.stat().st_mtime >= since:
            _, marker, message = f"\n{log.read_text(errors='replace')}".rpartition("\nError: ")
            if marker:
                found.append(f"{message.strip()}\n  (from {log})")
    return found


def is_running(folder: Path) -> bool:
    try:
        with (folder / "state" / "lock").open("rb") as stream:
            fcntl.lockf(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _HELD and error.filename is None
    return False


def lock(folder: Path) -> None:
    """Held until this process ends, however it ends: unlike Snakemake's, it is never stale."""
    (folder / "state").mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / "state" / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    for _ in range(10):  # `is_running` holds it for an instant
        try:
            return fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _HELD:
                message = f"{folder} cannot be locked ({error}); start only one run at a time there"
                return warnings.warn(message, LoopitWarning, stacklevel=1)
        time.sleep(0.1)
    other = last_start(folder)
    raise InputError(
        f"{folder} is in use by process {other.get('pid', '?')} on {other.get('host', '?')}; "
        "wait for it, stop it, or give this run another name with the key `run`"
    )


def _update(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)

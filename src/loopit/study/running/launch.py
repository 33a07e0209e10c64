"""What the workflow does before its first job and after its last."""

import errno
import fcntl
import json
import os
import socket
import time
import warnings
from pathlib import Path
from typing import Any

from loopit.base.atomic import write_text
from loopit.base.errors import InputError, LoopitWarning
from loopit.study.design.config import to_yaml
from loopit.study.running import preflight, stamps
from loopit.study.running.naming import cell_json
from loopit.study.running.plan import Plan

_HELD = (errno.EACCES, errno.EAGAIN)


def start(plan: Plan, *, parallel: int, extension: bool) -> None:
    """Take the run's lock, and record what the jobs are to do.

    ``parallel`` is how many jobs may run at once, and ``extension`` whether it is a target.
    """
    if any(not program.exists() for program in plan.programs()):
        from loopit.stan.cmdstan import installation

        installation()
    preflight.sweep(plan)
    _lock(plan.folder)
    for partial in plan.folder.rglob(".*.partial"):  # left by a kill in mid-write
        partial.unlink(missing_ok=True)
    stamps.remove_outdated(plan)
    for cell in plan.cells.values():
        _update(plan.cell_folder(cell) / "cell.json", cell_json(cell))
        _update(plan.scores_folder(cell) / "tests.json", plan.scoring(cell).to_json())
    _update(plan.folder / "state" / "config.yaml", to_yaml(plan.config))
    record = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "parallel": parallel,
        "extension": extension,
        "stamps": {step: str(stamps.stamp(plan, step)) for step in stamps.OUTPUTS},
    }
    write_text(plan.folder / "state" / "started.json", json.dumps(record) + "\n")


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


def _lock(folder: Path) -> None:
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

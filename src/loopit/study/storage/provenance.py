"""The code and libraries that made a result."""

import platform
import shutil
import subprocess
from functools import cache
from importlib.metadata import version

from loopit.base.resources import ROOT


@cache
def provenance() -> dict[str, str]:
    versions = {name: version(name) for name in ("loopit", "stanli", "numpy", "scipy")}
    return {"commit": _commit(), "python": platform.python_version(), **versions}


def _commit() -> str:
    """Marked "-dirty" if tracked files differ from it; "unknown" outside a checkout."""
    if not (ROOT / ".git").exists() or shutil.which("git") is None:
        return "unknown"
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=12"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    return done.stdout.strip() or "unknown"

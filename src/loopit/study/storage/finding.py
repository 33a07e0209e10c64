"""Finding and opening a run, and the working folder that its config's paths are relative to."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from loopit.study.storage.format1 import work_out_manifest
from loopit.study.storage.manifest import Manifest

#: The folder of the sensitivity study, which is a run within a run.
SENSITIVITY = "sensitivity"


@contextlib.contextmanager
def in_run(run: str | os.PathLike[str]) -> Iterator[Path]:
    """A run's folder, by path or by name, from where its config's relative paths begin."""
    folder = Path(run) if Path(run, "state").is_dir() else Path("results", run)
    if not folder.is_dir():
        folder = Path(run)
    for full in (folder.absolute(), folder.resolve()):
        for results in full.parents[: 2 if full.name == SENSITIVITY else 1]:
            if results.name == "results" and full.is_dir() and full.name != "..":
                with contextlib.chdir(results.parent):
                    yield full.relative_to(results.parent)
                return
    yield folder


def open_run(folder: Path) -> Manifest:
    """The run that was last started in this folder, in any format."""
    has_manifest = (folder / "state" / "manifest.json").is_file()
    return Manifest.load(folder) if has_manifest else work_out_manifest(folder)

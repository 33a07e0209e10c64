"""What the workflow's rules run: ``python -m loopit.study.job STAGE PATH...``."""

import importlib
import sys
from pathlib import Path

from loopit.errors import InputError

_CHUNK_STAGES = ("simulate", "fit", "test", "independent", "bootstrap", "integrated")
_MODULES = dict.fromkeys(_CHUNK_STAGES, "loopit.study.stages") | {
    "collect": "loopit.study.collect",
    "collect_extension": "loopit.study.extension",
    "calibrate": "loopit.study.nabiximols",
    "compile_model": "loopit.samplers.cmdstan",
    "report": "loopit.report",
    "report_extension": "loopit.report",
}


def main(stage: str, *paths: str) -> None:
    try:
        getattr(importlib.import_module(_MODULES[stage]), stage)(*map(Path, paths))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])

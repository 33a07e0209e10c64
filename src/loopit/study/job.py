"""What the workflow's rules run: ``python -m loopit.study.job STAGE PATH...``."""

import importlib
import signal
import sys
from pathlib import Path

from loopit.errors import InputError

_CHUNK_STAGES = ("simulate", "fit", "test", "independent", "bootstrap", "integrated")
#: These are given their stamp, and work on the run that it lies in.
_SUMMARIES = {
    "collect": "loopit.study.collect",
    "collect_extension": "loopit.study.extension",
    "report": "loopit.report",
    "report_extension": "loopit.report",
}
_MODULES = {
    **dict.fromkeys(_CHUNK_STAGES, "loopit.study.stages"),
    **_SUMMARIES,
    "calibrate": "loopit.study.nabiximols",
    "compile_model": "loopit.samplers.cmdstan",
}


def run(stage: str, *paths: Path) -> None:
    work = getattr(importlib.import_module(_MODULES[stage]), stage)
    if stage in _SUMMARIES:
        from loopit.study import stamps

        stamps.begin(paths[0])
        work(paths[0].parents[2])
        stamps.finish(paths[0])
    else:
        work(*paths)


def main(stage: str, *paths: str) -> None:
    # A cluster ends a job with this signal. Exiting removes its scratch and partial files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Error: the job was told to stop"))
    try:
        run(stage, *map(Path, paths))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError as error:
        sys.exit(f"Error: out of memory. {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])

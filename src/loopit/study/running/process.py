"""Running a stage of the workflow as a process of its own."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path

from loopit.base.errors import InputError


def run_job(work: Callable[..., None]) -> None:
    """Call ``work`` with the command line's paths, and end with one line if it cannot be done."""
    # A cluster ends a job with this signal. Exiting removes its scratch and partial files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Error: the job was told to stop"))
    try:
        work(*map(Path, sys.argv[1:]))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError as error:
        sys.exit(f"Error: out of memory. {error}")

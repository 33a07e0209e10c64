"""Shows users' faults as plain lines, where Python or Snakemake would add a traceback."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from loopit.base.errors import InputError


@contextmanager
def plainly() -> Iterator[None]:
    """Print warnings as they come, and exit with status 2 on bad input."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None


def run_job(work: Callable[..., None]) -> None:
    """Call a stage of the workflow with the command line's paths."""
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

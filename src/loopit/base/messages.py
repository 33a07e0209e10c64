"""Shows users' faults as plain lines, where Python or Snakemake would add a traceback."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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

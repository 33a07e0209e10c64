"""Progress on standard error, shown only once work has taken a while."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_DELAY = 2  # seconds


def progress_bar(
    items: Iterable[Any] | None, name: str, shown: bool, total: int | None = None
) -> tqdm:
    """A bar for work that can be counted."""
    layout = "{desc}: {n_fmt}/{total_fmt} |{bar}| {elapsed}, {remaining} left"
    return tqdm(
        items, name, total, disable=not shown, delay=_DELAY, mininterval=1, bar_format=layout
    )


@contextmanager
def ticking(name: str, shown: bool) -> Iterator[None]:
    """A running clock for work that cannot be counted."""
    done = threading.Event()
    with tqdm(desc=name, disable=not shown, delay=_DELAY, bar_format="{desc}: {elapsed}") as bar:

        def tick() -> None:
            while not done.wait(1):
                bar.update()

        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"

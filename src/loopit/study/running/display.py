"""A run's progress and time left, in place of Snakemake's lines for every job."""

import logging
import sys
import threading
import time
from collections.abc import Mapping

from tqdm import tqdm

from loopit.base.progress import duration

#: Without a terminal, a line is printed at each tenth of the work, or after this many seconds.
_SILENCE = 600
_TICK = 2


class ProgressDisplay(logging.Handler):
    """Listens to Snakemake's log. ``seconds`` is each job's expected time, by its id."""

    def __init__(self, seconds: Mapping[int, float], parallel: int) -> None:
        super().__init__()
        self._left, self._running = dict(seconds), dict[int, float]()
        self._jobs, self._total, self._parallel = len(seconds), sum(seconds.values()), parallel
        self._failed, self._expected, self._took = 0, 0.0, 0.0
        self._start = self._last_line = time.monotonic()
        self._tenths, self._drawing = 0, threading.Lock()
        layout = "{percentage:3.0f}% |{bar}| {desc}"
        self._bar = tqdm(
            total=1, bar_format=layout, disable=not sys.stderr.isatty(), dynamic_ncols=True
        )
        self._show(always=True)
        self._ended = threading.Event()
        threading.Thread(target=self._tick, daemon=True).start()

    def _tick(self) -> None:
        """A job may take many minutes, in which Snakemake logs nothing."""
        while not self._ended.wait(_TICK):
            with self._drawing:
                if self._left:
                    self._show(always=False)

    def make_room(self, record: logging.LogRecord) -> bool:
        """The screen's filter: a warning or an error passes, and gets a line of its own."""
        if is_shown := record.levelno >= logging.WARNING:
            self._bar.clear()
        return is_shown

    def emit(self, record: logging.LogRecord) -> None:
        with self._drawing:
            self._follow(record)

    def _follow(self, record: logging.LogRecord) -> None:
        event, now = str(getattr(record, "event", "")).lower(), time.monotonic()
        if event.endswith("job_started"):
            self._running |= dict.fromkeys(getattr(record, "jobs", ()), now)
        elif event.endswith("job_error"):
            self._failed += self._running.pop(getattr(record, "jobid", -1), None) is not None
        elif (
            event.endswith("job_finished") and (job := getattr(record, "job_id", -1)) in self._left
        ):
            self._expected += self._left.pop(job)
            self._took += now - self._running.pop(job, now)
            self._show(always=not self._left)

    def close(self) -> None:
        self._ended.set()
        self._bar.close()
        super().close()

    def seconds_left(self) -> float:
        """At the pace of the finished jobs, once they outweigh half a minute of the plan's."""
        pace, now = (self._took + 30) / (self._expected + 30), time.monotonic()
        left = [
            max(pace * seconds - (now - self._running.get(job, now)), 0)
            for job, seconds in self._left.items()
        ]
        return max(sum(left) / self._parallel, *left, 0)

    def _show(self, *, always: bool) -> None:
        now, share = time.monotonic(), 1 - sum(self._left.values()) / self._total
        share = min(share, 0.99) if self._left else share  # which would round to 100%
        text = (
            f"{self._jobs - len(self._left)} of {self._jobs} jobs in {duration(now - self._start)}"
        )
        text += f", {self._failed} failed" * bool(self._failed)
        text += f", about {duration(self.seconds_left())} left" * bool(self._left)
        if not self._bar.disable:
            self._bar.n = share
            self._bar.set_description_str(text)
        elif always or int(10 * share) > self._tenths or now - self._last_line > _SILENCE:
            self._tenths, self._last_line = int(10 * share), now
            print(f"{share:4.0%}  {text}\n", end="", file=sys.stderr, flush=True)  # in one write


def show_progress(logger: logging.Logger, seconds: Mapping[int, float], parallel: int) -> None:
    """Leave only warnings and errors on the screen. The log file keeps every line."""
    display = ProgressDisplay(seconds, parallel)
    for handler in logger.handlers:
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(display.make_room)
    logger.addHandler(display)

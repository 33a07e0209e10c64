"""Starts short jobs as forks of one process that has the libraries loaded.

Importing SciPy and building the tests' tables takes a second, which is most of a trial run's job.
A job's shell runs ``workflow/scripts/warm.py``, which hands its arguments and streams over and
waits. Each job is still a process of its own, and loads a user's code afresh.
"""

import atexit
import json
import os
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from loopit.study.design.cell import Cell
from loopit.study.running import costs
from loopit.study.storage.file_digest import package_digest

#: The variable that tells a job's shell where to find the server.
ADDRESS = "LOOPIT_WARM"
#: A run whose jobs take longer on average gains nothing, and keeps its jobs' benchmarks.
LONGEST_SECONDS = 10
_MOST_SIZES = 12


def start_server(cells: Iterable[Cell], environment: Mapping[str, str]) -> None:
    """It ends with this process. If it cannot start, jobs start as they otherwise would."""
    built_in = [cell for cell in cells if not cell.has_own_code]
    sizes = sorted({costs.observations(cell) for cell in built_in})[:_MOST_SIZES]
    programs = {str(c.stan_file) for c in built_in if c.is_fitted and c.backend == "stanli"}
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        folder = tempfile.mkdtemp(prefix="loopit-")  # which only its owner can enter
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        listener.bind(address := str(Path(folder, "socket")))
        listener.listen(1024)
        arguments = json.dumps([listener.fileno(), sizes, sorted(programs)])
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, arguments],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env={**os.environ, **environment},
        )
        atexit.register(server.communicate)
        os.environ[ADDRESS] = address


def _serve(descriptor: int, sizes: list[int], programs: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    loaded = package_digest()
    _load(sizes, programs)
    listener = socket.socket(fileno=descriptor)
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        if package_digest.__wrapped__() != loaded:  # jobs now start cold, and see the edit
            break
        connection = listener.accept()[0]
        if os.fork() == 0:
            listener.close()
            _run(connection)
        connection.close()
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    listener.close()
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _load(sizes: list[int], programs: list[str]) -> None:
    from loopit.stan.embedded import compile_program
    from loopit.study.running import jobs, one_fit, scoring_jobs  # noqa: F401
    from loopit.uniformity.scores import SCORES

    for n in sizes or [10]:
        for test in ("ks", "ks_r", "cvm", "watson", "envelope"):
            SCORES[test]((np.arange(n)[None] + 0.3) / n)
    for program in programs:
        with suppress(Exception):  # the jobs that need it will say why
            compile_program(Path(program))


def _run(connection: socket.socket) -> None:
    """Become the job, and stop if the process that stands for it does."""
    status = 1
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(stream, number)
            os.close(stream)
        sys.argv = json.loads(connection.makefile().readline())
        threading.Thread(target=_stop_with, args=[connection], daemon=True).start()
        runpy.run_path(sys.argv[0], run_name="__main__")
        status = 0
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
        status = 1 if isinstance(end.code, str) else end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with suppress(OSError):
            sys.stdout.flush()
            connection.send(bytes([status]))
        os._exit(status)


def _stop_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)  # returns when the other end closes
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))

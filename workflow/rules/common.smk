"""The plan, and what every rule shares.

Rules call the package through `shell`, not `script`: Snakemake reruns a rule whose script is newer
than its output, so a reinstall or a checkout would throw away every finished fit. What a chunk
depends on is in its path instead.
"""

import os
import re
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from loopit.errors import InputError
from loopit.study.config import load_config
from loopit.study.plan import Plan


def plainly(action):
    try:
        return action()
    except InputError as error:
        raise WorkflowError(str(error)) from None


def make_plan():
    files = [Path(file) for file in workflow.overwrite_configfiles]
    plan = Plan(load_config(*files, config))
    plan.sizes  # simulates a dataset of every cell, so that a dry run finds a faulty DGP too
    return plan


def start_run():
    plainly(PLAN.start)


PLAN = plainly(make_plan)
RUN = str(PLAN.folder)
CELL = RUN + "/cells/{cell}"
LOG = RUN + "/logs/{cell}"

# Jobs are single-threaded. The malloc settings keep glibc from returning NumPy's temporary
# arrays to the system after every block, which costs a fifth of a fit.
ENVIRONMENT = (
    "OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1 "
    "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456"
)
JOB = f"{ENVIRONMENT} {shlex.quote(sys.executable)} -P -m loopit.study.job"


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def chunk_minutes(wildcards, attempt):
    return attempt * PLAN.minutes(wildcards.cell, wildcards.span)


def chunk_memory(wildcards, attempt):
    return attempt * PLAN.memory_mb(wildcards.cell, wildcards.span)


def per_attempt(amount):
    return lambda wildcards, attempt: attempt * amount


def executable(wildcards):
    return [ancient(path) for path in PLAN.executable(wildcards.cell)]


wildcard_constraints:
    cell=r"[^/]+",
    span=r"\d+-\d+",
    tests=r"tests-[0-9a-f]+",

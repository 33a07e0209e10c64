# The plan, and what every rule shares.
#
# Rules run workflow/scripts through `shell`, not `script`: Snakemake reruns a rule whose script is
# newer than its output, so a reinstall or a checkout would throw away every finished fit. What a
# chunk depends on is in its path instead.

import re
import shlex
import sys
from pathlib import Path

from loopit.study.running import launch
from loopit.study.running import preflight
from loopit.study.running import stamps
from loopit.study.design.config import load_config
from loopit.base.messages import plainly
from loopit.study.running.plan import Plan

with plainly():
    STUDY = load_config(*map(Path, workflow.overwrite_configfiles), config)
    if workflow.is_main_process:
        PLAN = Plan(STUDY)
        preflight.check(PLAN)
    else:  # a cluster job, which must not follow edits made to the config since the start
        PLAN = Plan.load(Path("results", STUDY.run))

RUN = str(PLAN.folder)
CELL = RUN + "/cells/{cell}"
LOG = RUN + "/logs/{cell}"

# Jobs are single-threaded. The malloc settings keep glibc from returning NumPy's temporary
# arrays to the system after every block, which costs a fifth of a fit.
THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
ENVIRONMENT = [f"{library}_THREADS=1" for library in THREADS]
ENVIRONMENT += ["MALLOC_MMAP_THRESHOLD_=33554432", "MALLOC_TRIM_THRESHOLD_=268435456"]
PYTHON = " ".join([*ENVIRONMENT, shlex.quote(sys.executable), "-P"])
SCRIPTS = str(Path(workflow.basedir, "workflow", "scripts"))
JOB = "{PYTHON} {SCRIPTS:q}/{rule}.py"
LOGGED = " 2>&1 | tee {log:q} >&2"
CHUNK_JOB = JOB + " {output:q}" + LOGGED
SUMMARY_JOB = JOB + " {output.stamp:q}" + LOGGED


def stop_polling():
    """Drop Snakemake's default limit of 100 jobs a second, which this workflow never reaches.

    Under a limit, each finished job leaves behind a timer that reruns the scheduler every second.
    After a few hundred jobs that takes a whole core.
    """
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    if limit and limit.max_jobs >= 100 * limit.timespan:
        workflow.scheduler.job_rate_limiter = None


def start_run():
    stop_polling()
    wanted = {job.rule.name for job in workflow.dag.jobs}
    if wanted != {"calibrate"}:
        parallel = workflow.cores if workflow.local_exec else workflow.nodes
        with plainly():
            launch.start(PLAN, parallel=parallel, extension="collect_extension" in wanted)


def repeat_errors():
    """They have long scrolled away, since the other jobs kept going."""
    found = launch.errors(PLAN.folder)
    for message in found[:10]:
        logger.error(f"Error: {message}")
    if len(found) > 10:
        logger.error(f"and {len(found) - 10} more, which `loopit status` lists")


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def made_from(stage):
    return lambda wildcards: list(map(ancient, PLAN.inputs(stage, wildcards.cell, wildcards.span)))


def stamp(step):
    """A cluster job must write the stamp that is awaited, even if loopit was updated since."""
    if workflow.is_main_process:
        return str(stamps.stamp(PLAN, step))
    return launch.last_start(PLAN.folder)["stamps"][step]


def summaries(step):
    paths = [PLAN.folder / name for name in stamps.OUTPUTS[step]]
    return [str(path) if path.suffix else directory(str(path)) for path in paths]


def if_outdated(step):
    return lambda wildcards: stamps.reminder(PLAN, step) if workflow.is_main_process else []


def doubling(amount):
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def per_chunk(cost, name):
    """Like `doubling`, from what the plan expects the rule of this name to need."""

    def amount(wildcards, attempt):
        return cost(name, wildcards.cell, wildcards.span) * 2 ** (attempt - 1)

    return amount


wildcard_constraints:
    cell=r"[^/]+",
    span=r"\d+-\d+",
    tests=r"tests-[0-9a-f]+",

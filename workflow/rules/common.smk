# The plans, and what every rule shares.
#
# Rules run workflow/scripts through `shell`, not `script`: Snakemake reruns a rule whose script is
# newer than its output, so a reinstall or a checkout would throw away every finished fit. What a
# chunk depends on is in its path instead.

import re
import shlex
import sys
from pathlib import Path

from loopit.base.messages import plainly
from loopit.study.design.config import load_config, sensitivity_config
from loopit.study.running import preflight, warm_start
from loopit.study.running.plan import Plan
from loopit.study.storage.finding import SENSITIVITY

with plainly():
    STUDY = load_config(*map(Path, workflow.overwrite_configfiles), config)
    if workflow.is_main_process:
        PLAN = Plan(STUDY)
        preflight.check(PLAN)
    else:  # a cluster job, which must not follow edits made to the config since the start
        PLAN = Plan.load(Path("results", STUDY.run))
    VARIED = Plan(sensitivity_config(PLAN.config), PLAN.folder / SENSITIVITY)

RUN = str(PLAN.folder)
PLANS = {str(plan.folder): plan for plan in (PLAN, VARIED)}

# Jobs are single-threaded. The malloc settings keep glibc from returning NumPy's temporary
# arrays to the system after every block, which costs a fifth of a fit.
THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
ENVIRONMENT = {f"{library}_THREADS": "1" for library in THREADS}
ENVIRONMENT |= {"MALLOC_MMAP_THRESHOLD_": "33554432", "MALLOC_TRIM_THRESHOLD_": "268435456"}


def script(name):
    return shlex.quote(str(Path(workflow.basedir, "workflow", "scripts", f"{name}.py")))


def job(name, arguments=None):
    """The command that runs a script. By default it writes a chunk, and may get a warm start."""
    settings = [f"{variable}={value}" for variable, value in ENVIRONMENT.items()]
    warm = "" if arguments else "${%s:+-S %s}" % (warm_start.ADDRESS, script("warm"))
    command = " ".join([*settings, shlex.quote(sys.executable), "-P", warm, script(name)])
    literal = command.replace("{", "{{").replace("}", "}}")
    return " ".join([literal, arguments or "{output:q}", "2>&1 | tee {log:q} >&2"])


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def cell_names(*, fitted):
    cells = (item for plan in PLANS.values() for item in plan.cells.items())
    return any_of(name for name, cell in cells if cell.is_fitted == fitted)


def made_from(pattern):
    """A chunk's inputs. Their dates redo nothing, but one that is made again by force does."""

    def inputs(wildcards):
        asked = workflow.dag_settings
        forced = {*asked.forcerun, *(asked.targets if asked.forcetargets else ())}
        forced |= {str(Path(name).absolute()) for name in forced}
        forced |= {rule.name for rule in workflow.rules if asked.forceall}
        found = PLANS[wildcards.run].inputs(Path(pattern.format(**wildcards)), forced)
        return [path if is_forced else ancient(path) for path, is_forced in found.items()]

    return inputs


def doubling(amount):
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def per_chunk(cost, name):
    """Like `doubling`, from what the plan expects the rule of this name to need."""

    def amount(wildcards, attempt):
        return cost(PLANS[wildcards.run], name, wildcards.cell, wildcards.span) * 2 ** (attempt - 1)

    return amount


def program_of(wildcards):
    executable = Path(wildcards.run, "models", wildcards.program, "model")
    return ancient(PLANS[wildcards.run].programs()[executable])


def trial_csv(wildcards):
    if PLAN.config.nabiximols_csv is None:
        sys.exit("Error: name the trial's CSV file: --config nabiximols_csv=FILE")
    return PLAN.config.nabiximols_csv


wildcard_constraints:
    run=any_of(PLANS),
    cell=r"[^/]+",
    span=r"\d+-\d+",
    code=r"[0-9a-f]+",

"""Sampling with CmdStan, through cmdstanpy."""

import json
import logging
import re
import shutil
import subprocess
import tempfile
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from loopit.base.atomic import atomic_open, write_text
from loopit.base.errors import InputError
from loopit.stan.fit import Fit, FitError, Settings, summarise

_HOW_TO_INSTALL = (
    "To install CmdStan, run `pip install cmdstanpy` and then `python -m "
    "cmdstanpy.install_cmdstan`, or `conda install -c conda-forge cmdstanpy`. If it is installed "
    "already, set CMDSTAN to its folder. The default, `sampler: {backend: stanli}`, needs neither."
)
#: What CmdStan says last when the model or its data, and not the machine, stopped a chain.
_MODEL_FAULT = re.compile(
    r"^(Initialization failed|Exception|Posterior is improper|No acceptably small step).*", re.M
)


def _cmdstanpy() -> Any:
    try:
        import cmdstanpy
    except ImportError:
        raise InputError(f"the cmdstan backend needs cmdstanpy. {_HOW_TO_INSTALL}") from None
    cmdstanpy.utils.get_logger().setLevel(logging.CRITICAL)  # it logs every chain
    return cmdstanpy


def installation() -> Path:
    """CmdStan's folder. Without one, the error says how to install it."""
    cmdstanpy = _cmdstanpy()
    try:
        return Path(cmdstanpy.cmdstan_path())
    except ValueError as error:
        raise InputError(f"CmdStan was not found ({error}). {_HOW_TO_INSTALL}") from None


def compile_model(source: Path, output: Path) -> None:
    """Build an executable, and beside it ``<output>.json``, which names its parameters.

    The build has a scratch folder to itself, so builds can run at once, and the folder of
    ``source`` may be read-only or have spaces in its name, which make cannot take.
    """
    stanc = installation() / "bin" / "stanc"
    with tempfile.TemporaryDirectory(prefix="loopit-") as scratch:
        program, included = Path(scratch, "model.stan"), Path(scratch, "included")
        program.write_text(source.read_text(encoding="utf-8-sig"), encoding="utf-8")
        included.symlink_to(source.resolve().parent)
        command = [str(stanc), "--info", f"--include-paths={included}", str(program)]
        info = subprocess.run(command, capture_output=True, text=True, check=False)
        if info.returncode != 0:
            raise InputError(f"{source} does not compile: {info.stderr.strip()}")
        try:
            built = _cmdstanpy().compile_stan_file(
                program, stanc_options={"include-paths": [str(included)]}
            )
        except ValueError as error:
            raise InputError(f"CmdStan cannot build {source}: {error}") from None
        parameters = list(json.loads(info.stdout)["parameters"])
        write_text(_description(output), json.dumps({"parameters": parameters}) + "\n")
        with atomic_open(output) as stream, Path(built).open("rb") as binary:
            shutil.copyfileobj(binary, stream)
            shutil.copymode(built, stream.name)


def _description(executable: Path) -> Path:
    return executable.with_name(executable.name + ".json")


@lru_cache(maxsize=32)
def load(executable: Path) -> Any:
    """The cmdstanpy model. An executable that is missing or does not run raises OSError."""
    cmdstanpy = _cmdstanpy()
    try:
        subprocess.run([executable.absolute(), "info"], capture_output=True, check=True)
        return cmdstanpy.CmdStanModel(exe_file=str(executable))
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        raise OSError(
            f"{executable} does not run ({error}); delete its folder to compile it again"
        ) from error


def sample(
    executable: Path,
    data: Mapping[str, Any],
    *,
    seed: int,
    settings: Settings,
    threads: int = 1,
    monitor: Collection[str] = (),
) -> Fit:
    """Run NUTS in a scratch folder, which is removed. The draws do not depend on ``threads``.

    The diagnostics cover the variables in ``monitor``, or else the parameters block; for an
    executable that `compile_model` did not build, every variable. A fault of the machine, such
    as a full disk or a killed chain, raises OSError and not `FitError`.
    """
    model = load(executable)
    with tempfile.TemporaryDirectory(prefix="loopit-") as scratch:
        data_file = str(Path(scratch, "data.json"))
        _cmdstanpy().write_stan_json(data_file, data)
        try:
            fit = model.sample(
                data_file,
                seed=seed,
                chains=settings.chains,
                iter_warmup=settings.warmup,
                iter_sampling=settings.draws,
                adapt_delta=settings.adapt_delta,
                max_treedepth=settings.max_treedepth,
                parallel_chains=threads,
                force_one_process_per_chain=True,
                output_dir=scratch,
                sig_figs=17,  # enough for every double; the default is 6 or 8
                show_progress=False,
            )
            draws = fit.stan_variables()
            divergences = int(fit.method_variables()["divergent__"].sum())
        except Exception as error:
            raise _blame(error, Path(scratch)) from error
    shape = (settings.chains, settings.draws)
    chains = {name: values.reshape(*shape, *values.shape[1:]) for name, values in draws.items()}
    if not monitor and _description(executable).is_file():
        named = json.loads(_description(executable).read_bytes())["parameters"]
        monitor = [name for name in named if name in chains]  # CmdStan omits empty ones
    return summarise(chains, monitor or chains, divergences)


def _blame(error: Exception, scratch: Path) -> Exception:
    """`FitError` only on positive evidence: CmdStan does not even report a failed write."""
    listed = re.search(r"retcodes=\[([^]]*)\]", str(error))
    codes = [int(code) for code in re.findall(r"-?\d+", listed[1])] if listed else []
    if codes and min(codes) >= 0:
        for console in sorted(scratch.glob("*stdout*")):
            text = console.read_text(errors="replace")
            faults = list(_MODEL_FAULT.finditer(text))
            if faults and "Elapsed Time" not in text and "bad_alloc" not in text:
                causes = dict.fromkeys(fault[0].strip() for fault in faults[-2:])
                return FitError(" ".join(causes))
    return OSError(f"CmdStan was killed, or could not write to {scratch.parent}: {error}")

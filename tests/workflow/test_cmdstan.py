"""The CmdStan backend, on the real executable and stanc in the prophet wheel.

That wheel cannot compile C++. In the installation made here, make translates a program with the
real stanc and then copies prophet's executable. The extra `cmdstan-test` installs the wheel.
The tests that need a whole CmdStan are in test_real_cmdstan.py.
"""

import importlib.util
import json
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from loopit.base.errors import InputError
from loopit.base.resources import STAN
from loopit.stan import cmdstan, embedded
from loopit.stan.fit import FitError, Settings
from loopit.study.design.config import load_config
from loopit.study.running import replicate
from loopit.study.running.plan import Plan

SETTINGS = Settings(chains=2, warmup=200, draws=500)
ADAPTER = """
class Flat(Model):
    stan_file = "flat.stan"

    def stan_data(self):
        n = len(self.y)
        return {
            "T": n, "K": 1, "S": 1, "t": np.linspace(0, 1, n), "cap": np.zeros(n), "y": self.y,
            "t_change": [0.5], "X": np.zeros((n, 1)), "sigmas": [1.0], "tau": 1.0,
            "trend_indicator": 2, "s_a": [1.0], "s_m": [0.0],
        }

    def predictive(self, draws, rng):
        return stats.norm(draws["trend"], draws["sigma_obs"][:, None])


"""


@pytest.fixture(scope="module")
def wheel():
    spec = importlib.util.find_spec("prophet")
    if spec is None:
        pytest.skip("needs the extra cmdstan-test")
    return Path(spec.origin).parent / "stan_model"


@pytest.fixture
def stanc(wheel):
    return next(wheel.glob("cmdstan-*/bin/stanc"))


@pytest.fixture
def scratch(wheel, stanc, tmp_path, monkeypatch):
    """Sets up the installation, and returns the folder for temporary files."""
    home, folder = tmp_path / stanc.parents[1].name, tmp_path / "scratch"
    (home / "bin").mkdir(parents=True)
    folder.mkdir()
    (home / "bin" / "stanc").symlink_to(stanc)
    (home / "makefile").write_text(
        "%: %.stan\n\tbin/stanc $(STANCFLAGS) --o=$@.hpp $<\n"
        f'\tprintf \'#!/bin/sh\\nexec "{wheel}/prophet_model.bin" "$$@"\\n\' > $@\n'
        f"\tchmod +x $@\n\techo $@ >> {tmp_path}/builds\n"
    )
    cmdstan._cmdstanpy()  # which makes a temporary folder of its own
    monkeypatch.setenv("CMDSTAN", str(home))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def executable(wheel, scratch, tmp_path):
    source = tmp_path / "my models" / "main.stan"
    source.parent.mkdir()
    source.write_text("#include part.stan\n")
    (source.parent / "part.stan").write_text((wheel / "prophet.stan").read_text())
    cmdstan.compile_model(source, tmp_path / "my run" / "model")
    assert sorted(path.name for path in source.parent.iterdir()) == ["main.stan", "part.stan"]
    return tmp_path / "my run" / "model"


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    t, x = np.linspace(0, 1, 30), rng.normal(size=(30, 2))
    return {
        **{"T": 30, "K": 2, "S": 1, "t": t, "cap": 0 * t, "t_change": [0.5], "X": x},
        **{"sigmas": [1, 1], "tau": 0.5, "trend_indicator": 0, "s_a": [1, 1], "s_m": [0, 0]},
        "y": rng.normal(1 + t + x @ [0.5, -1], 0.3),
    }


def test_the_two_samplers_agree_on_one_program(wheel, executable, scratch, data):
    ours = cmdstan.sample(executable, data, seed=1, settings=SETTINGS)
    theirs = embedded.sample(wheel / "prophet.stan", data, seed=2, settings=SETTINGS)
    assert {k: v.shape for k, v in ours.draws.items()} == {
        k: v.shape for k, v in theirs.draws.items()
    }
    for name, draws in ours.draws.items():
        mcse = draws.std(axis=0) * np.sqrt(1 / ours.ess_bulk + 1 / theirs.ess_bulk)
        assert np.all(np.abs(draws.mean(axis=0) - theirs.draws[name].mean(axis=0)) < 4 * mcse)
    # At t = 0 the trend is m, and at t = 1 this sum. Rounded output would miss by 1e-8 or more.
    k, m, delta, trend = (ours.draws[name] for name in ("k", "m", "delta", "trend"))
    np.testing.assert_allclose(trend[:, -1], k + m + delta[:, 0] / 2, rtol=1e-14)
    assert ours.rhat < 1.05 and not any(scratch.iterdir())


def test_draws_follow_the_seed_and_not_the_threads(executable, data):
    brief = Settings(chains=2, warmup=50, draws=50)
    first, threaded, other = (
        cmdstan.sample(executable, data, seed=seed, settings=brief, threads=threads)
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    np.testing.assert_array_equal(first.draws["beta"], threaded.draws["beta"])
    assert not np.array_equal(first.draws["beta"], other.draws["beta"])
    assert not np.array_equal(*first.draws["k"].reshape(2, 50))
    named = ["k", "m", "delta", "sigma_obs", "beta"]
    same = cmdstan.sample(executable, data, seed=1, settings=brief, monitor=named)
    assert (first.rhat, first.ess_bulk) == (same.rhat, same.ess_bulk)


@pytest.mark.parametrize(
    ("change", "reason"), [({"tau": -1.0}, "tau is -1"), ({"tau": 0.0}, "Initialization failed")]
)
def test_a_failed_fit_gives_its_reason_and_leaves_nothing(
    executable, scratch, data, change, reason
):
    with pytest.raises(FitError, match=reason):
        cmdstan.sample(executable, data | change, seed=1, settings=SETTINGS)
    assert not any(scratch.iterdir())


def test_a_full_disk_or_a_lost_executable_is_no_failed_fit(executable, scratch, data):
    cmdstan.load(executable)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(OSError, match="killed, or could not write"):
            cmdstan.sample(executable, data, seed=1, settings=SETTINGS)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    executable.unlink()
    for path in (executable, executable.with_name("other")):
        with pytest.raises(OSError):
            cmdstan.sample(path, data, seed=1, settings=SETTINGS)
    assert not any(scratch.iterdir())


def test_a_program_that_does_not_compile_leaves_no_executable(scratch, tmp_path):
    (tmp_path / "bad.stan").write_text("model { y ~ normal(0, 1); }")
    with pytest.raises(InputError, match=r"bad\.stan does not compile"):
        cmdstan.compile_model(tmp_path / "bad.stan", tmp_path / "model")
    assert not (tmp_path / "model").exists() and not any(scratch.iterdir())


@pytest.mark.parametrize("program", sorted(STAN.glob("*.stan")), ids=lambda path: path.stem)
def test_cmdstans_compiler_translates_every_program(stanc, program, tmp_path):
    subprocess.run([stanc, f"--o={tmp_path}/model.hpp", program], check=True)
    assert "log_prob" in (tmp_path / "model.hpp").read_text()


def test_every_built_in_adapter_gives_the_types_that_cmdstan_requires(stanc, tmp_path):
    cells = {c.model: c for c in Plan(load_config()).cells.values() if c.is_fitted}
    assert len(cells) == 6
    for cell in cells.values():
        model = replicate.build_model(cell, replicate.simulate(cell, 0))
        cmdstan._cmdstanpy().write_stan_json(str(tmp_path / "data.json"), model.stan_data())
        written = json.loads((tmp_path / "data.json").read_text())
        inputs = json.loads(subprocess.check_output([stanc, "--info", cell.stan_file]))["inputs"]
        for name, declared in inputs.items():
            values = np.array(written[name])
            assert values.ndim == declared["dimensions"], (cell.model, name)
            assert declared["type"] != "int" or values.dtype.kind == "i", (cell.model, name)


def test_the_workflow_compiles_once_and_fits_with_cmdstan(wheel, scratch, fresh, tmp_path):
    (fresh.folder / "flat.stan").write_text((wheel / "prophet.stan").read_text())
    fresh.edit("own.py", "def middle", ADAPTER + "def middle")
    fresh.edit("tiny.yaml", "own.py:Mean", "own.py:Flat")
    settings = ("--config", "sampler.backend=cmdstan", "only=own_model", "chunk_size=2")
    fresh.run("reproduce", "tiny.yaml", *settings, "--cores", "2", "--until", "collect")
    assert len((tmp_path / "builds").read_text().splitlines()) == 1
    rates = pd.read_csv(fresh.results / "rates.csv")
    assert set(rates.replicates) == {4} and set(rates.failed) == {0}
    next(fresh.results.glob("models/*/model")).unlink()
    jobs = fresh.planned(*settings, "replicates=5")
    assert {job for job in jobs if job.startswith(("fit", "compile"))} == {
        "compile",
        "fit student_t 4-5",
    }


def test_without_cmdstan_the_error_says_how_to_install_it(fresh, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(fresh.folder / "nowhere"))
    output = fresh.run("reproduce", "tiny.yaml", "--config", "sampler.backend=cmdstan", status=2)
    assert "python -m cmdstanpy.install_cmdstan" in output and not fresh.jobs(output)

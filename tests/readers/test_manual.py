"""The lines of docs/inputs.md, run with each tool that is installed, on data from their model."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import loopit
from loopit.cli import main

MANUAL = (Path(__file__).parents[2] / "docs" / "inputs.md").read_text(encoding="utf-8")
X, NOISE = np.random.default_rng(1).normal(size=(2, 60))
Y = 1 + 2 * X + NOISE
# Debian's BH package is empty; rstan then needs a folder that holds only Boost's headers.
R_SETUP = """
if (!dir.exists(system.file("include", "boost", package = "BH"))) {
  dir.create("include"); file.symlink("/usr/include/boost", "include")
  rstan::rstan_options(boost_lib = normalizePath("include"))
}
x <- scan("x.txt"); y <- scan("y.txt")
"""


def lines(tool, language):
    return re.search(rf"### {tool}\n.*?```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def assert_passes_quietly(result):
    """Under a flat prior the exact LOO-PITs are the t probabilities of studentised residuals."""
    design = np.column_stack([np.ones(60), X])
    hat = design @ np.linalg.pinv(design)
    residual, room = Y - hat @ Y, 1 - np.diag(hat)
    variance = (residual @ residual - residual**2 / room) / 57
    exact = stats.t.cdf(residual / np.sqrt(variance * room), 57)
    assert not result.rejected and result.warnings == ()
    np.testing.assert_allclose(result.pit, exact, atol=5 * 0.5 / np.sqrt(2000))


@pytest.mark.parametrize("tool", ["PyMC", "NumPyro"])
def test_the_python_lines(tool, tmp_path):
    pytest.importorskip(tool.lower())
    pytest.importorskip("arviz")
    names = {"x": X, "y": Y}
    exec(lines(tool, "python"), names)
    assert_passes_quietly(names["result"])
    names["fit"].to_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loopit.check(tmp_path / "fit.nc").pit, names["result"].pit)


def test_the_brms_lines(tmp_path, monkeypatch):
    pytest.importorskip("rdata")
    probe = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "brms")))']
    if not shutil.which("Rscript") or subprocess.run(probe).returncode:
        pytest.skip("needs R with brms")
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.txt", X)
    np.savetxt("y.txt", Y)
    Path("Makevars").write_text("".join(f"CXX{v}FLAGS = -O0 -w\n" for v in ("", 14, 17)))
    monkeypatch.setenv("R_MAKEVARS_USER", str(tmp_path / "Makevars"))  # compiles sooner
    Path("lines.R").write_text(R_SETUP + lines("brms", "r"))
    run = subprocess.run(["Rscript", "lines.R"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-2000:]
    command = CliRunner().invoke(main, lines("brms", "sh").split()[1:])
    assert command.exit_code == 0 and command.output.startswith("Not rejected")
    assert_passes_quietly(loopit.check("fit.rds"))

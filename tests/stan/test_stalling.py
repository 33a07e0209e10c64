"""A program with a non-stiff solver that samples for long is explained while it runs."""

import threading

import pytest

from loopit.stan.fit import Settings
from loopit.stan.program import Program

CODE = """functions { vector slope(real t, vector v, real c) { return [c]'; } }
parameters { real a; }
model { 1 ~ normal(ode_%s(slope, [0]', 0, {1.0}, a)[1, 1], 1); }"""


@pytest.mark.parametrize(("solver", "told"), [("rk45", True), ("bdf", False)])
def test_the_notice_names_the_solvers_line(tmp_path, monkeypatch, capsys, solver, told):
    def stalled(*_, **__):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join(5)

    monkeypatch.setattr("loopit.stan.stalling._PATIENCE", 0)
    monkeypatch.setattr("loopit.stan.embedded.sample", stalled)
    (path := tmp_path / "m.stan").write_text(CODE % solver)
    Program(path, {}, 1).sample(Settings())
    assert ("m.stan, line 3 calls ode_" in capsys.readouterr().err) == told

import pytest
from click.testing import CliRunner

from loopit.cli import main

FILES = [
    *("rates.csv", "diagnostics.csv", "failures.csv", "dependence.csv", "config.yaml", "run.json"),
    *("figures/a.png", "tables/a.csv", "report.html"),
]


@pytest.fixture
def run(tmp_path):
    for name in [*FILES, "state/config.yaml", "cells/a/fits/0-5.npz"]:
        (tmp_path / "run" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "run" / name).write_text("same")
    return tmp_path / "run"


def publish(run, target):
    return CliRunner().invoke(main, ["publish", str(run), "--to", str(target)])


def test_a_snapshot_holds_the_summaries_alone_and_replaces_the_last(run, tmp_path):
    target = tmp_path / "reference"
    (target / "figures").mkdir(parents=True)
    (target / "figures/outdated.png").touch()
    assert publish(run, target).exit_code == 0
    assert {str(p.relative_to(target)) for p in target.rglob("*.*")} == set(FILES)


def test_an_unfinished_run_is_refused(run, tmp_path):
    (run / "state/config.yaml").write_text("changed")
    assert "finish the run first" in publish(run, tmp_path / "reference").output
    assert not (tmp_path / "reference").exists()


def test_a_folder_of_other_files_is_never_replaced(run):
    assert "not a snapshot" in publish(run, run).output
    assert (run / "cells/a/fits/0-5.npz").exists()

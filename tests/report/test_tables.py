"""Table 1, and text that must stay text."""

import pandas as pd
import pytest

from loopit.base.errors import InputError
from loopit.report.page import LeftOut
from loopit.report.run import Run
from loopit.report.table1 import table1
from loopit.report.tables import Table, latex, markdown, write_table

ONLY = {"only": ["table1"], "replicates": 1000}


def distinct(cell, pit, test):
    """A rate that tells its cell and its method."""
    if (cell.parameters["k"], cell.parameters["m"]) != (12, 15):
        return 0.5
    special = {("loo_rank", "pot_c"): 0.1, ("loo_cdf", "pot_c"): 0.002, ("upc", "ad"): 0.09}
    return special.get((pit, test), 0.3)


@pytest.mark.parametrize(("kind", "rate"), [("loo_rank", 0.1), ("loo_cdf", 0.002)])
def test_each_entry_is_its_own_cell_and_method_beside_the_papers(make_run, tmp_path, kind, rate):
    table = table1(make_run(ONLY, distinct), kind)
    write_table(tmp_path, table)
    rows = pd.read_csv(tmp_path / f"{table.name}.csv").set_index(["k", "m", "pit", "test"])
    assert len(rows) == 48
    entry = rows.loc[12, 15, kind, "pot_c"]
    assert (entry["rate"], entry["paper"], entry["replicates"]) == (rate, 0.068, 1000)
    assert rows.loc[(12, 15, "upc", "ad"), ["rate", "paper"]].tolist() == [0.09, 0.107]
    assert f"by {rows['difference'].abs().mean():.4f} on average" in table.caption
    shown = ["12", "15", "1,000", "Rate", "0.300", f"{rate:.3f}", *["0.300"] * 3, "0.090"]
    assert "| " + " | ".join(shown) in (tmp_path / f"{table.name}.md").read_text(encoding="utf-8")
    tex = (tmp_path / f"{table.name}.tex").read_text(encoding="ascii")
    assert " & ".join(shown) in tex
    assert {line.count("&") for line in tex.splitlines() if line.endswith(r"\\")} == {11}


@pytest.mark.parametrize("change", [{"alpha": 0.01}, {"sampler": {"draws": 100}}])
def test_the_papers_values_stay_out_of_a_table_with_other_settings(make_run, change):
    table = table1(make_run(ONLY | change), "loo_rank")
    assert {row[3] for row in table.rows} == {"Rate", "MCSE"}
    assert pd.DataFrame(table.records)["paper"].isna().all()
    assert "not compared" in table.caption


def test_cells_with_another_sigma_are_not_table_1(make_run):
    run = make_run(ONLY | {"experiments": {"table1": {"grid": {"sigma": [0.2, 0.3]}}}})
    assert isinstance(table1(run, "loo_rank"), LeftOut)


def test_failed_cells_and_removed_tests_are_dashes(make_run):
    config = ONLY | {"tests": {"prit_c": []}}
    run = make_run(config, lambda cell, *_: "failed" if cell.parameters["k"] == 48 else 0.05)
    table = table1(run, "loo_rank")
    assert table.rows[0] == ["48", "10", "0 (+ 1,000 failed)", "Rate", *["–"] * 8]
    assert table.rows[3][4:7] == ["0.050", "0.050", "–"]
    assert "Over the 35 entries" in table.caption


def test_markup_stays_text():
    table = Table("T", "50% of $x_1$ & {y}", ["a|b", "n"], [["<b>*x*\n\\input{f} _y_ a_b", "1"]])
    assert markdown(table).splitlines()[2::2] == [
        r"| a\|b | n |",
        r"| \<b\>\*x\* \\input{f} \_y\_ a_b | 1 |",
    ]
    assert r"\caption{50\% of \$x\_1\$ \& \{y\}}" in latex(table)
    assert r"\textbackslash{}input\{f\}" in latex(table)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text + text.splitlines()[-1] + "\n", "mixes runs"),
        (lambda text: text.replace(",0.05,1000,", ",0.1,1000,", 1), "mixes runs"),
        (lambda text: text[:-40], "damaged"),
    ],
)
def test_a_damaged_summary_is_named(make_run, damage, message):
    path = make_run(ONLY).folder / "rates.csv"
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=rf"rates\.csv.*{message}"):
        Run(path.parent)

"""The measurements that the manual sets beside the estimate."""

from run_costs import took

BENCHMARK = """\
s\th:m:s\tmax_rss\tmax_vms\tmax_uss\tmax_pss\tio_in\tio_out\tmean_load\tcpu_time
42.00\t0:00:42\t173.52\t360.27\t141.64\t153.51\t2.58\t0.00\t35.64\t14.97
"""


def test_a_job_that_ended_after_snakemakes_last_look_counts_in_full(tmp_path):
    file = tmp_path / "tests-0-5000.tsv"
    file.write_text(BENCHMARK)
    assert took(file) == {"minutes": 0.7, "peak_mb": 173.52}

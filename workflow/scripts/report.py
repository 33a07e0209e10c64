"""Write a run's report: ``report.py STAMP``."""

from loopit.report import report
from loopit.study.running.process import run_job
from loopit.study.running.stamps import stamped

run_job(stamped(report))

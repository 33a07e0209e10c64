"""Write a run's report: ``report.py STAMP``."""

from loopit.base.messages import run_job
from loopit.report import report
from loopit.study.storage.stamps import stamped

run_job(stamped(report))

"""Write the extension's report: ``report_extension.py STAMP``."""

from loopit.report import report_extension
from loopit.study.running.process import run_job
from loopit.study.running.stamps import stamped

run_job(stamped(report_extension))

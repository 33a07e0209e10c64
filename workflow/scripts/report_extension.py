"""Write the extension's report: ``report_extension.py STAMP``."""

from loopit.base.messages import run_job
from loopit.report import report_extension
from loopit.study.storage.stamps import stamped

run_job(stamped(report_extension))

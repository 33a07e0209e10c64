"""Collect the extension's rates: ``collect_extension.py STAMP``."""

from loopit.base.messages import run_job
from loopit.study.storage.stamps import stamped
from loopit.study.summaries.extension import collect_extension

run_job(stamped(collect_extension))

"""Collect a run's rates: ``collect.py STAMP``."""

from loopit.base.messages import run_job
from loopit.study.storage.stamps import stamped
from loopit.study.summaries.collect import collect

run_job(stamped(collect))

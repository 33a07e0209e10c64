"""Refit a chunk's posterior predictive datasets: ``bootstrap.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import bootstrap

run_job(bootstrap)

"""Refit a chunk's posterior predictive datasets: ``bootstrap.py CHUNK``."""

from loopit.study.running.jobs import bootstrap
from loopit.study.running.process import run_job

run_job(bootstrap)

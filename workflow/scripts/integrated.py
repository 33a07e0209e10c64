"""Compute a chunk's loo_integrated: ``integrated.py CHUNK``."""

from loopit.study.running.jobs import integrated
from loopit.study.running.process import run_job

run_job(integrated)

"""Compute a chunk's loo_integrated: ``integrated.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import integrated

run_job(integrated)

"""Fit a chunk's datasets: ``fit.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import fit

run_job(fit)

"""Fit a chunk's datasets: ``fit.py CHUNK``."""

from loopit.study.running.jobs import fit
from loopit.study.running.process import run_job

run_job(fit)

"""Calibrate each of a chunk's fits from its own draws: ``one_fit.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import one_fit

run_job(one_fit)

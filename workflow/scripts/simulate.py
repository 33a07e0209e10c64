"""Draw a chunk's datasets: ``simulate.py CHUNK``."""

from loopit.study.running.jobs import simulate
from loopit.study.running.process import run_job

run_job(simulate)

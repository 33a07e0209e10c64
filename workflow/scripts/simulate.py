"""Draw a chunk's datasets: ``simulate.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import simulate

run_job(simulate)

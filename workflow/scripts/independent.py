"""Draw and test a chunk of independent PITs: ``independent.py CHUNK``."""

from loopit.study.running.jobs import independent
from loopit.study.running.process import run_job

run_job(independent)

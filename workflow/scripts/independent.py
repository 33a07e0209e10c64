"""Draw and test a chunk of independent PITs: ``independent.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.scoring_jobs import independent

run_job(independent)

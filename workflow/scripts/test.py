"""Test a chunk's stored PITs: ``test.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.scoring_jobs import test

run_job(test)

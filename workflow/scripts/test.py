"""Test a chunk's stored PITs: ``test.py CHUNK``."""

from loopit.base.messages import run_job
from loopit.study.running.jobs import test

run_job(test)

"""Test a chunk's stored PITs: ``test.py CHUNK``."""

from loopit.study.running.jobs import test
from loopit.study.running.process import run_job

run_job(test)

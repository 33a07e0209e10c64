"""Build a Stan program with CmdStan: ``compile_model.py PROGRAM EXECUTABLE``."""

from loopit.stan.cmdstan import compile_model
from loopit.study.running.process import run_job

run_job(compile_model)

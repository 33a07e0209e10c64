"""Build a Stan program with CmdStan: ``compile_model.py PROGRAM EXECUTABLE``."""

from loopit.base.messages import run_job
from loopit.stan.cmdstan import compile_model

run_job(compile_model)

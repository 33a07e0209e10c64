"""Fit the Nabiximols DGPs to the trial: ``calibrate.py TRIAL_CSV OUTPUT``."""

from loopit.dgps.nabiximols_calibration import calibrate
from loopit.study.running.process import run_job

run_job(calibrate)
